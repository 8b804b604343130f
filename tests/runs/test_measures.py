"""Maps and informations as runs."""

import csv
import math
import signal

import maps
import numpy as np
import pytest
from helpers import STOPPER, command, config, results, succeed

import mice
from mice.report.cli import main
from mice.runs.job import Job, Launch

FILE = ["system=file", "system.path=rows.npz", "system.key=X"]
BRIEF = ["chain.steps=40", "chain.batch_size=64", "chain.layers=1", "chain.context=4"]


@pytest.fixture
def rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = maps.markov_rows(0.2, (1000, 8, 8))[0]
    np.savez("rows.npz", X=values, Y=np.roll(values, 1, 0))
    return values


def run(*words):
    return Job(config(*FILE, *BRIEF, *words), Launch("file", "seam")).run()


def test_a_map_resumes_to_what_the_function_gives_and_is_drawn(rows, tmp_path):
    moment = "mice.local.chain:GridModule.training_step", 20, int(signal.SIGTERM)
    assert command(*moment, *FILE, *BRIEF, "measure=local", program=STOPPER).returncode == 143
    assert "Resuming local_1" in succeed(*FILE, *BRIEF, "measure=local").stderr
    (folder,) = results(tmp_path / "outputs")
    chain = mice.Chain(steps=40, batch_size=64, layers=1, context=4)
    expected = mice.local_entropy(rows, settings=mice.Settings(chain=chain))
    (folder / "local.npz").write_bytes(b"cut")
    assert run("measure=local")["entropy"] == pytest.approx(expected.estimate.entropy, abs=1e-6)
    np.testing.assert_allclose(np.load(folder / "local.npz")["map"], expected.map, atol=1e-5)
    main(["outputs"])
    assert (tmp_path / "outputs/report/rows-npz_local.png").exists()


def test_informations_are_swept_and_reported(rows, tmp_path):
    for column in (1, 2):
        run(f"+column={column}", "system.regions=['0,0','0,${column}']")
    assert abs(run("+system.second.key=Y")["details"]["information"]["value"]) < 0.05
    main(["outputs"])
    with open("outputs/report/information.csv", encoding="utf-8") as file:
        found = [row for row in csv.DictReader(file) if row["unit"] == "nats"]
    exact = math.log(2) - maps.wall_entropy(np.array([0.2, 0.32]))
    assert [float(row["information"]) for row in found] == pytest.approx(exact, abs=0.04)
    assert (tmp_path / "outputs/report/rows-npz_information_regions.png").exists()


def test_a_changed_region_is_another_run(rows):
    values = []
    for column in (1, 7):
        np.save("region.npy", np.arange(64).reshape(8, 8) == column)
        values.append(run("system.regions=['0,0',region.npy]")["details"]["information"]["value"])
    assert values[0] > 0.1 > values[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["measure=information"], "system.regions"),
        (["measure=map"], "choose from"),
        (["system.regions=['0,0','9,0']"], "does not fit"),
        (["system.second=Y"], "keys that differ"),
    ],
)
def test_a_mistake_gets_a_clear_error(rows, words, message):
    with pytest.raises(mice.InputError, match=message):
        run(*words)
