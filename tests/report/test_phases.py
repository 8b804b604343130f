"""Runs of phases whose thermodynamics is known in closed form."""

import csv
import json
import math
import shutil
from pathlib import Path

import pytest
from scipy.constants import e, k

from mice.report.cli import main

(STORED,) = (Path(__file__).parents[1] / "released/format_2/runs").glob("*surrogate*/result.json")
MELTING, BOLTZMANN = 900, k / e
# Each phase's heat capacity, and its entropy and its enthalpy over kT at the melting point.
PHASES = {
    "fcc": ("solid", 3.2, 7.0, 0),
    "bcc": ("solid", 3.2, 7.1, 0.4),
    "melt": ("fluid", 3.8, 8.4, 1.4),
}


def store(root, name, temperature, pressure=0, mistake=0.0):
    phase, capacity, entropy, enthalpy = PHASES[name]
    entropy += capacity * math.log(temperature / MELTING) + mistake
    enthalpy = BOLTZMANN * (enthalpy * MELTING + capacity * (temperature - MELTING))
    numbers = {"entropy": entropy, "enthalpy": enthalpy, "heat_capacity": capacity}
    numbers |= {"gibbs_energy": enthalpy - BOLTZMANN * temperature * entropy}
    numbers |= {"entropy_error": 0.01, "enthalpy_error": 1e-4, "heat_capacity_error": 0.1}
    folder = root / f"{name}_{temperature}_{pressure}"
    shutil.copytree(STORED.parent, folder)
    result, about = (json.loads((folder / f).read_text()) for f in ("result.json", "run.json"))
    result |= {"phase": phase, "bulk_error": 0.01, "error_parts": {"sampling": 0.0}, "warnings": []}
    result |= {"free_energy": {"temperature": temperature, "pressure": pressure, **numbers}}
    result["details"] = {"composition": {"Al": 1.0}, "simulated": 10**9}
    about["settings"]["fingerprint"] = folder.name
    for file, content in (("result.json", result), ("run.json", about)):
        (folder / file).write_text(json.dumps(content))


def table(root, name):
    with (root / "report" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_phases_are_paired_joined_and_crossed(tmp_path):
    for temperature, mistake in ((700, 0.04), (780, -0.02), (850, -0.02)):
        store(tmp_path, "fcc", temperature, mistake=mistake)
    store(tmp_path, "bcc", 850)
    store(tmp_path, "melt", 950)
    store(tmp_path, "melt", 950, pressure=1000)
    main([str(tmp_path)])

    found = {(row["from_phase"], row["to_phase"]): row for row in table(tmp_path, "transitions")}
    assert set(found) == {("solid", "solid 2"), ("solid", "fluid"), ("solid 2", "fluid")}
    melting = {key: float(value) for key, value in list(found["solid", "fluid"].items())[4:-1]}
    assert melting["crossing"] == pytest.approx(MELTING, abs=0.01)  # The three mistakes cancel.
    assert melting["entropy_change"] == pytest.approx(1.4 + 0.6 * math.log(950 / 900), abs=1e-4)
    assert melting["enthalpy_change"] / BOLTZMANN == pytest.approx(1.4 * 900 + 0.6 * 50, abs=0.1)
    joined = table(tmp_path, "gibbs_helmholtz")
    assert (len(joined), joined[0]["agrees"]) == (3, "False")
    assert (tmp_path / "report/Al_gibbs_energy.png").exists()
