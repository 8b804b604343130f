"""Our dynamics beside LAMMPS's, and our estimate beside the integration that its user would run.

Both are of the Lennard-Jones liquid at T = 0.75 and ρ = 0.85. Needs `lmp` and an idle machine.
"""

import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import references
from harness import arguments, mice, table

from mice.dynamics.forcefield import force_field
from mice.dynamics.langevin import Langevin
from mice.systems import LennardJones

CASE = references.lj("fcc 0.85", 7, 0.75)
ATOMS, STEPS = 4 * CASE.cells**3, 3000


def seconds(work):
    started = time.monotonic()
    return work(), time.monotonic() - started


def dynamics():
    """The same atoms, cut-off, time step and thermostat. LAMMPS gets its fastest plain style."""
    system = LennardJones(CASE.temperature, 0.85, ATOMS)
    (start,) = system.sample(0).data.positions[-1:]
    lattice = system._lattice(np.random.default_rng(0))
    ours = Langevin(
        replace(lattice, positions=start / system._spacing), 3, np.random.default_rng(0)
    )
    step = CASE.step * math.sqrt(CASE.temperature) / system._spacing
    field = force_field(lattice, system._potential())
    rows = [["mice", min(seconds(lambda: ours.run(field, step, STEPS))[1] for _ in "123")]]
    for style in ("lj/cut", "lj/cut/opt"):
        case = replace(CASE, pair=f"{style} 2.8")
        lines = [*references.preamble(case), references.thermostat(case, 4), "run 500"]
        lines += [references.thermostat(case), "run 500"]
        rows.append(
            [f"LAMMPS, {style}", min(references.loop_times([*lines, *[f"run {STEPS}"] * 3])[2:])]
        )
    table(
        ["one core", "million atom-steps a second"],
        [[name, f"{ATOMS * STEPS / spent / 1e6:.2f}"] for name, spent in rows],
    )


def estimate():
    """The trajectory is given to both. The integration's time is scaled to our error bar."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "liquid.dump"
        terms, whole = seconds(lambda: references.fluid_entropy(CASE, path))
        found = [
            mice(f"system=particle_file system.path={path} threads={threads}", f"{folder}/{index}")
            for index, threads in enumerate(("auto", 1))
        ]
    values, errors = np.array(terms).T
    integrating = references.NODES * (references.SETTLE + references.STEPS)
    spent = whole * integrating / (integrating + 8000 + CASE.frames * CASE.spacing)
    error, ours = np.linalg.norm(errors), found[0]["error"]
    rows = [
        [f"mice, {cores}", f"{each['entropy']:.3f} ± {each['error']:.3f}", f"{each['wall']:.0f}"]
        for cores, each in zip(("two cores", "one core"), found, strict=True)
    ]
    rows.append(["LAMMPS, one core", f"{values.sum():.3f} ± {error:.3f}", f"{spent:.0f}"])
    rows.append(["the same, scaled", f"± {ours:.3f}", f"{spent * (error / ours) ** 2:.0f}"])
    table(["", "excess entropy", "seconds"], rows)


for part in arguments(__doc__, parts="dynamics,estimate").parts.split(","):
    {"dynamics": dynamics, "estimate": estimate}[part]()
