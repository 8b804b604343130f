"""What was written against release 16ff5b7, and what it stored."""

import csv
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import results, succeed
from released.interface import record

from mice.report.cli import main
from mice.runs.cache import read_sample
from mice.systems.chains import Chain
from mice.systems.lattice import SpinSystem

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface.json").read_text())


def test_every_call_still_binds():
    names = record()["names"]
    for name, old in RELEASED["names"].items():
        old, new = old.split(), names[name].split()
        positional = [each.rstrip("=") for each in old if each[0] != "*"]
        assert [each.rstrip("=") for each in new[: len(positional)]] == positional, name
        assert {each.strip("*=") for each in old} <= {each.strip("*=") for each in new}, name
        assert {each for each in new if each[-1] != "="} <= set(old), name


def test_every_config_keeps_its_keys():
    configs = record()["configs"]
    for name, keys in RELEASED["configs"].items():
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


def test_stored_runs_open_with_the_same_numbers(tmp_path):
    shutil.copytree(HERE / "format_1", tmp_path, dirs_exist_ok=True)
    main([str(tmp_path)])
    with (tmp_path / "report" / "entropy.csv").open() as file:
        rows = {row["run"]: row for row in csv.DictReader(file)}
    assert len(rows) == len(results(tmp_path)) == 2
    for folder, stored in results(tmp_path).items():
        for key in ("entropy", "error"):
            assert float(rows[folder.name][key]) == pytest.approx(stored[key], abs=1e-12)
    page = (tmp_path / "report" / "index.html").read_text(encoding="utf-8")
    assert (
        page.count('<tr class="doubtful"')
        == sum(bool(row["warnings"]) for row in rows.values())
        > 0
    )
    assert {len(read_sample(path).data) for path in tmp_path.glob("snapshots/*.npz")} == {100, 40}


def test_an_unfinished_run_resumes(tmp_path):
    shutil.copytree(HERE / "format_1", tmp_path, dirs_exist_ok=True)
    stopped = json.loads((HERE / "unfinished.json").read_text())
    assert "from step 7" in succeed(*stopped["command"].split(), f"output_dir={tmp_path}").stderr
    found = results(tmp_path)[tmp_path / "runs" / stopped["folder"]]
    assert found["entropy"] == pytest.approx(stopped["entropy"], abs=found["error"] / 2)
