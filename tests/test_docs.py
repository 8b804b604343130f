"""The manual's examples, run as written."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from helpers import BIN, results, succeed
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


def test_a_system_and_a_critic_from_outside_the_package(tmp_path):
    page = (ROOT / "docs/extending.md").read_text(encoding="utf-8")
    for name, content in re.findall(r"```\w+\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    words = re.search(r"PYTHONPATH=\. mice (.*)", page)[1].split()
    succeed(*words, cwd=tmp_path, env={**os.environ, "PYTHONPATH": "."})
    ((folder, result),) = results(tmp_path / "outputs").items()
    assert folder.name.startswith("coins")
    assert abs(result["entropy"] - result["reference"]) < 3 * result["error"] < 0.01


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_at_a_small_size(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(path, 4)
    sizes = next(cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    sizes.source = notebook.metadata["small"]
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for output in notebook.cells[-1].outputs]
    assert any("image/png" in each or "Estimate(" in each.get("text/plain", "") for each in shown)
