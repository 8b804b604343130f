"""What was written against releases 16ff5b7 and bec69d6, and what they stored: formats 1 and 2.

To stay small, the surrogate's runs lack their samples, and the finished one does not list them.
"""

import csv
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import config, results, succeed
from released.interface import record

from mice.methods.table import METHODS
from mice.report.cli import main
from mice.runs.cache import read_sample
from mice.runs.identity import identity, run_name, sample_key
from mice.systems.chains import Chain
from mice.systems.lattice import SpinSystem

HERE = Path(__file__).parent
UNFINISHED = json.loads((HERE / "unfinished.json").read_text())


@pytest.fixture(params=["16ff5b7", "bec69d6"])
def released(request):
    return json.loads((HERE / f"interface_{request.param}.json").read_text())


def test_every_call_still_binds(released):
    names = record()["names"]
    for name, old in released["names"].items():
        old, new = old.split(), names[name].split()
        positional = [each.rstrip("=") for each in old if each[0] != "*"]
        assert [each.rstrip("=") for each in new[: len(positional)]] == positional, name
        assert {each.strip("*=") for each in old} <= {each.strip("*=") for each in new}, name
        assert {each for each in new if each[-1] != "="} <= set(old), name


def test_every_config_keeps_its_keys(released):
    configs = record()["configs"]
    for name, keys in released["configs"].items():
        assert set(keys.split()) <= set(configs[name].split()), name


def test_a_system_and_a_critic_written_for_the_release(tmp_path):
    shutil.copytree(HERE / "extension", tmp_path, dirs_exist_ok=True)
    words = ["--config-dir", "my_conf", "system=coins", "critic=faces", "experiment=fast"]
    succeed(*words, cwd=tmp_path, env={**os.environ, "PYTHONPATH": "."})
    (result,) = results(tmp_path / "outputs").values()
    assert abs(result["entropy"] - result["reference"]) < 3 * result["error"] < 0.01


def test_a_spin_system_needs_only_its_symmetries_and_a_chain():
    class Tosses(Chain):
        count = 16

        def __init__(self, generator):
            self.generator = generator

        def prepare(self):
            self.step(1)

        def step(self, steps):
            self.spins = self.generator.choice([-1, 1], (4, 4))

        def measure(self):
            return (self.spins.mean(),)

        def snapshot(self):
            return self.spins

    class Free(SpinSystem):
        symmetries = ("flip",)

        def chain(self, generator):
            return Tosses(generator)

    sample = Free(1.0, 0.0, 4, 400).sample(0)
    assert sample.data.shape == (400, 4, 4)
    assert sample.observables["heat_capacity"] == pytest.approx(1, abs=4 * np.sqrt(2 / 400))


@pytest.mark.parametrize(("stored", "runs", "lengths"), [(1, 2, {100, 40}), (2, 3, {100, 24})])
def test_stored_runs_open_with_the_same_numbers(tmp_path, stored, runs, lengths):
    shutil.copytree(HERE / f"format_{stored}", tmp_path, dirs_exist_ok=True)
    main([str(tmp_path)])
    with (tmp_path / "report" / "entropy.csv").open() as file:
        rows = {row["run"]: row for row in csv.DictReader(file)}
    assert len(rows) == len(results(tmp_path)) == runs
    for folder, result in results(tmp_path).items():
        for key in ("entropy", "error"):
            assert float(rows[folder.name][key]) == pytest.approx(result[key], abs=1e-12)
    page = (tmp_path / "report" / "index.html").read_text(encoding="utf-8")
    assert (
        page.count('<tr class="doubtful"')
        == sum(bool(row["warnings"]) for row in rows.values())
        > 0
    )
    assert {len(read_sample(path).data) for path in tmp_path.glob("snapshots/*.npz")} == lengths


@pytest.mark.parametrize("stopped", UNFINISHED, ids=lambda each: each["stored"] + each["folder"])
def test_an_unfinished_run_resumes(tmp_path, stopped):
    shutil.copytree(HERE / stopped["stored"], tmp_path, dirs_exist_ok=True)
    shown = succeed(*stopped["command"].split(), f"output_dir={tmp_path}").stderr
    assert "from step 7" in shown or "surrogate" in stopped["folder"]
    assert "damaged" not in shown
    found = results(tmp_path)[tmp_path / "runs" / stopped["folder"]]
    # The surrogate's ⟨U⟩ and its integral are each drawn afresh, so both results have their noise.
    bars = 2 if "surrogate" in stopped["folder"] else 1
    assert found["entropy"] == pytest.approx(stopped["entropy"], abs=bars * found["error"])


def test_a_finished_run_is_found_and_shown(tmp_path):
    shutil.copytree(HERE / "format_2", tmp_path, dirs_exist_ok=True)
    before, words = results(tmp_path), UNFINISHED[1]["command"].split()
    shown = succeed(*words, "method=ladder", "transfer=none", f"output_dir={tmp_path}")
    assert "checking" not in shown.stderr
    assert results(tmp_path) == before


def test_every_system_keeps_its_folders_and_its_cache():
    for words, names in json.loads((HERE / "folders.json").read_text()).items():
        asked = config(*words.split())
        folder = run_name("s", identity(asked, "x", METHODS[asked["method"]]))
        assert folder == names[0], words
        assert "path" in words or sample_key(asked) == names[1], words
