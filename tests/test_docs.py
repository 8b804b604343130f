"""The manual's examples, run as written."""

import doctest
import inspect
import os
import re
import runpy
from pathlib import Path

import nbformat
import numpy
import pytest
import yaml
from helpers import BIN, TINY, quick, results, succeed
from nbclient import NotebookClient
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mice
from mice.frame import Frame
from mice.surrogate import terms
from mice.systems import Ising

ROOT = Path(__file__).parents[1]


def saved_page(name, folder):
    """The page's text, after writing each example that starts with a file's name to that file."""
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    for file, content in re.findall(r"```\w+\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(content)
    return page


@pytest.mark.parametrize("name", mice.__all__)
def test_a_public_name_is_explained_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(mice, name))
    assert [part for part in ("Args:", "Returns:", ">>> ") if part not in text] == []
    example = doctest.DocTestParser().get_doctest(text, {"mice": mice, "numpy": numpy}, name, "", 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed == 0


def test_the_callback_the_logger_and_the_search(tmp_path):
    commands = re.findall(
        r"^(?:PYTHONPATH=\. )?mice (.*)", saved_page("lightning.md", tmp_path), re.M
    )
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": "."}}
    small = [*TINY, "ladder.largest=4", "ladder.count=false"]
    watched, _, searched = (succeed(*each.split(), *small, **options) for each in commands[1:])
    assert "level_2x2 40 " in watched.stdout

    (board,) = tmp_path.glob("outputs/runs/*/tensorboard")
    scalars = EventAccumulator(str(board)).Reload()
    assert [each.step for each in scalars.Scalars("level_2x2/validation")] == [*range(5, 41, 5)]
    assert scalars.Scalars("entropy")[0].value == pytest.approx(
        results(tmp_path / "outputs")[board.parent]["entropy"]
    )

    (best,) = tmp_path.glob("outputs/sweeps/*/optimization_results.yaml")
    found = re.findall(r"^entropy +(\S+)", searched.stdout, re.M)
    assert len(set(found)) > 2
    assert yaml.safe_load(best.read_text())["best_value"] == pytest.approx(
        min(map(float, found)), abs=1e-5
    )


def test_one_level_with_a_trainer_of_ones_own(tmp_path):
    saved_page("lightning.md", tmp_path)
    output = succeed(program=tmp_path / "one_level.py", cwd=tmp_path).stdout
    information, error = map(float, output.splitlines()[-1].split())
    snapshots = Ising(temperature=2.5, size=16, snapshots=2000).sample(seed=0).data
    counted = mice.estimate_entropy(snapshots, settings=quick(largest=4)).levels[2]
    assert (counted.shape, counted.status) == ((2, 2), "counted")
    assert abs(information - counted.information) < 2 * error < 0.03


def test_a_method_from_outside_the_package(tmp_path):
    words = re.search(r"mice (method=.*)", saved_page("extending.md", tmp_path))[1].split()
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": "."}}
    assert "Nothing reads" not in succeed(*words, **options).stderr
    succeed(*(word for word in words if word[0] != "+"), **options)
    found = results(tmp_path / "outputs")
    assert {each["method"] for each in found.values()} == {"words"}
    long, short = sorted(found.values(), key=lambda each: each["entropy"])
    assert long["reference"] < long["entropy"] < short["entropy"] - 0.01


def test_a_format_from_outside_the_package(tmp_path):
    words = re.search(r"mice (system=particle.*)", saved_page("extending.md", tmp_path))[1].split()
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": "."}}
    succeed(program=tmp_path / "beads.py", **options)
    succeed(*words, "surrogate.effort=0.02", "surrogate.audit_steps=0", **options)
    (gas,) = results(tmp_path / "outputs").values()
    assert (gas["snapshots"], gas["length_unit"]) == (40, 1e-9)
    assert abs(gas["entropy"]) < 3 * gas["error"] < 0.1


def test_a_term_of_the_model(tmp_path, monkeypatch):
    saved_page("extending.md", tmp_path)
    monkeypatch.setattr(terms, "TERMS", [])
    runpy.run_path(tmp_path / "well.py")
    (well,) = (term(numpy.zeros((1, 1)), 3, mice.Surrogate()) for term in terms.TERMS)
    pair, species = numpy.array([[1, 1, 1], [1.35, 1, 1]]), {"species": numpy.zeros(2, int)}
    frame = Frame(pair, 4 * numpy.eye(3), periodic=numpy.ones(3, bool), arrays=species)
    gradients, laplacian = well.design(frame, numpy.arange(2))
    # One width beyond the centre of a Gaussian, its slope is steepest and its curvature zero.
    slope = -10 * numpy.exp(-0.5)
    numpy.testing.assert_allclose(gradients[:, 0, 0], [-slope, slope], rtol=1e-5)
    numpy.testing.assert_allclose(laplacian, 2 * 2 * slope / 0.35, rtol=1e-4)


def test_a_system_and_a_critic_from_outside_the_package(tmp_path):
    words = re.search(r"PYTHONPATH=\. mice (.*)", saved_page("extending.md", tmp_path))[1].split()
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
    assert any(
        "image/png" in each or re.search(r"Estimate\(|T_m = [789]\d\.", each.get("text/plain", ""))
        for each in shown
    )
