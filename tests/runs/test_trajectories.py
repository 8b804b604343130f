"""A trajectory through the command: stopped and resumed, in a chemist's units, and reported."""

import csv
import signal

import numpy as np
import pytest
from helpers import STOPPER, command, results, succeed

from mice.report.cli import main
from mice.systems import LennardJones
from mice.theory import ideal_gas_entropy

WORDS = [
    *("system=particle_file", "system.temperature=89.85", "system.masses=39.948"),
    *("system.length_unit=3.405e-10", "surrogate.effort=0.05", "surrogate.audit_steps=16"),
]


@pytest.fixture(scope="module")
def melting(tmp_path_factory, liquid):
    folder = tmp_path_factory.mktemp("melting")
    crystal = LennardJones(0.75, 0.98, 256, 60, start="crystal").sample(0).data
    for name, data in (("liquid", liquid), ("crystal", crystal)):
        np.savez(folder / f"{name}.npz", positions=data.positions, box=data.box)
    succeed("-m", *WORDS, "system.path=liquid.npz,crystal.npz", cwd=folder)
    return folder, {each["phase"]: each for each in results(folder / "outputs").values()}


def test_the_report_gives_the_entropy_of_melting(melting):
    folder, found = melting
    ideal = ideal_gas_entropy(89.85, 3.405e-10**3 / 0.85, [39.948])
    assert found["fluid"]["absolute_entropy"] == pytest.approx(found["fluid"]["entropy"] + ideal)
    main([str(folder / "outputs")])
    with (folder / "outputs/report/differences.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert (row["from_phase"], row["to_phase"]) == ("solid", "fluid")
    # An equation of state for the liquid, and lattice dynamics for the crystal.
    exact = -3.597 + 5.186 + np.log(0.98 / 0.85)
    assert abs(float(row["difference"]) - exact) < 3 * float(row["error"]) < 0.15
    assert len(list(folder.glob("outputs/report/*_surrogate.png"))) == 2


def test_a_killed_surrogate_resumes_to_the_same_digits_on_other_threads(melting):
    (folder, found), words = melting, [*WORDS, "system.path=liquid.npz", "output_dir=again"]
    moment = "mice.surrogate.paths:Path.measure", 6, 9
    assert command(*moment, *words, program=STOPPER, cwd=folder).returncode == -signal.SIGKILL
    assert "simulating" not in succeed(*words, "threads=1", cwd=folder).stderr
    ((run, again),) = results(folder / "again").items()
    assert "_surrogate_" in run.name
    assert (again["entropy"], again["error"]) == (
        found["fluid"]["entropy"],
        found["fluid"]["error"],
    )


def test_auto_and_a_named_method_never_show_each_others_result(tmp_path):
    words = ["system=hard_disks", "system.dimension=3", "system.box=8", "system.snapshots=30"]
    words += [
        "system.packing_fraction=0.2",
        "chain.steps=8",
        "chain.audit_steps=0",
        "chain.noise=0.1",
    ]
    assert "The chain gives the result" in succeed(*words, cwd=tmp_path).stdout
    assert "checking" not in succeed(*words, cwd=tmp_path).stderr
    refused = command(*words, "method=surrogate", cwd=tmp_path)
    assert (refused.returncode, "hard cores" in refused.stderr) == (1, True)
    assert [each["method"] for each in results(tmp_path / "outputs").values()] == ["chain"]


def test_a_demixing_mixture_is_named_before_any_work(tmp_path, liquid):
    species = [frame[:, 0] > liquid.box[0] / 2 for frame in liquid.positions]
    np.savez(tmp_path / "two.npz", positions=liquid.positions, box=liquid.box, species=species)
    words = "system=particle_file", "system.path=two.npz"
    stopped = command(
        "mice.surrogate.search:Search.bound", 1, 9, *words, program=STOPPER, cwd=tmp_path
    )
    assert stopped.returncode == -signal.SIGKILL
    assert "do not fill the box evenly" in stopped.stderr
