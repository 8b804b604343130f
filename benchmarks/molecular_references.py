"""Liquids of rigid molecules made with LAMMPS, and their excess entropies from the true potential.

Each is its energy integrated from infinite temperature, where the molecules turn freely and are an
ideal gas. Needs what references.py needs.
"""

import json
import math
import tempfile
from pathlib import Path

import numpy as np
from references import BOLTZMANN, NODES, averaged, gauss_legendre, mean_and_error, run

# A site is its type, its charge and its place in Å. A type is ε in eV, σ in Å and a mass.
BENT = [(1, 0.47, 0, 0, 0), (2, -0.235, 1.235, 0.724, 0), (2, -0.235, -1.235, 0.724, 0)]
PROPANE = [(3, 0, 0, 0, 0), (4, 0, 1.29, 0.84, 0), (4, 0, -1.29, 0.84, 0)]
LIQUIDS = {
    "sulphur_dioxide": {
        "molecules": [(BENT, 216)], "volume": 73.0, "temperature": 260,
        "types": [(0.0126, 3.615, 32.06), (0.00495, 3.005, 16.0)],
    },
    "sulphur_dioxide_propane_argon": {
        "molecules": [(BENT, 72), (PROPANE, 108), ([(5, 0, 0, 0, 0)], 36)],
        "volume": 105.0, "temperature": 280,
        "types": [(0.0126, 3.615, 32.06), (0.00495, 3.005, 16.0), (0.00396, 3.95, 14.03),
                  (0.00845, 3.75, 15.03), (0.01032, 3.405, 39.95)],
    },
}  # fmt: skip
STEP, SETTLE, STEPS = 0.004, 2000, 6000


def data_file(liquid, side):
    """Molecules on a cubic grid, in a random order."""
    shapes = [shape for shape, count in liquid["molecules"] for _ in range(count)]
    places = np.random.default_rng(0).permutation(np.indices((6, 6, 6)).reshape(3, -1).T + 0.5)
    atoms = [
        f"{number + 1} {kind} {charge} " + " ".join(map(str, place * side / 6 + offset))
        for number, (shape, place) in enumerate(zip(shapes, places, strict=True))
        for kind, charge, *offset in shape
    ]
    bounds = "\n".join(f"0 {side} {axis}lo {axis}hi" for axis in "xyz")
    rows = "\n".join(f"{number + 1} {atom}" for number, atom in enumerate(atoms))
    return f"\n{len(atoms)} atoms\n{len(liquid['types'])} atom types\n{bounds}\n\nAtoms\n\n{rows}\n"


def thermostat(liquid, heat, shrink=1.0, damping=60):
    step, hot = STEP * shrink / math.sqrt(heat), liquid["temperature"] * heat
    bath = f"langevin {hot} {hot} {damping * step} 7"
    return (
        f"timestep {step}\nfix 1 bound rigid/small molecule {bath}\nfix 2 free nve\n"
        f"fix 3 free {bath}"
    )


def entropy(liquid, path, folder):
    count = sum(each for _, each in liquid["molecules"])
    Path(folder, "data").write_text(data_file(liquid, 1.25 * (count * liquid["volume"]) ** (1 / 3)))
    squeezed = " ".join(f"{axis} scale 0.8" for axis in "xyz")
    lines = [
        f"units metal\natom_style full\nread_data {folder}/data\npair_style lj/cut/coul/dsf 0.2 9",
        *(
            f"pair_coeff {kind} {kind} {epsilon} {sigma}\nmass {kind} {mass}"
            for kind, (epsilon, sigma, mass) in enumerate(liquid["types"], start=1)
        ),
        "pair_modify shift yes mix arithmetic\nneigh_modify delay 0 exclude molecule/intra all",
        "group free id > " + str(sum(len(s) * n for s, n in liquid["molecules"] if len(s) > 1)),
        f"group bound subtract all free\nneighbor 1.2 bin\n{thermostat(liquid, 3)}",
        f"fix 4 all deform 10 {squeezed} remap none\nrun 4000\nunfix 4\nrun 2000",
        f"unfix 1\n{thermostat(liquid, 1)}\nrun 4000\nreset_timestep 0",
        f"dump frames all custom 200 {path} id mol type mass x y z",
        "dump_modify frames units yes delay 200",
        averaged("own", "c_thermo_pe", 200 * 150),
        "undump frames",
    ]
    x, weights = gauss_legendre()
    for node, each in enumerate(x):
        # Hot molecules must fly far to fill the room that their shrunken cores leave.
        for damping, steps in ((60, 400), (60 / max(each, 0.1), SETTLE)):
            bath = thermostat(liquid, each**-4, max(each, 0.02) ** 0.45, damping)
            lines += ["unfix 1", bath, f"run {steps}"]
        lines.append(averaged(f"node{node}", "c_thermo_pe", STEPS))
    own, *nodes = run(lines, "own", *(f"node{node}" for node in range(NODES)))
    beta = 1 / BOLTZMANN["metal"] / liquid["temperature"] / count
    terms = [mean_and_error(beta * own[:, 0])] + [
        mean_and_error(-4 * each**3 * weight * beta * blocks[:, 0])
        for each, weight, blocks in zip(x, weights, nodes, strict=True)
    ]
    values, errors = np.array(terms).T
    return [values.sum(), np.linalg.norm(errors)]


def reference(name, folder):
    """The path of a liquid's trajectory, and its entropy and error. Each is made once."""
    folder = Path(folder).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    path, answer = folder / f"{name}.dump", folder / f"{name}.json"
    if not answer.exists():
        with tempfile.TemporaryDirectory() as scratch:
            answer.write_text(json.dumps(entropy(LIQUIDS[name], path, scratch)))
    return path, *json.loads(answer.read_text())
