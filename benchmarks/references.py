"""Trajectories made with LAMMPS, and their excess entropies from the true potential.

A fluid's is its energy integrated from infinite temperature, or its pressure from zero density. A
crystal's is Frenkel and Ladd's integral from springs.
Needs `lmp` on the path, and its potentials in LAMMPS_POTENTIALS.
"""

import argparse
import json
import math
import os
import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

POTENTIALS = os.environ.get("LAMMPS_POTENTIALS", "/usr/share/lammps/potentials")
BOLTZMANN = {"lj": 1.0, "metal": 8.617333e-5}
NODES, SETTLE, STEPS = 12, 1000, 4000


@dataclass(frozen=True)
class Case:
    """`pair` is a LAMMPS pair style, and `coefficients` its pair_coeff lines.

    A gas, and a 2D fluid, collides too seldom when very hot to be averaged there, so it is
    `expanded`. With `forces` the frames also hold those and the atoms' energies. `effort` lengthens
    the integral, as a small box needs.
    """

    lattice: str
    cells: int
    temperature: float
    pair: str
    coefficients: tuple[str, ...]
    setup: str = ""
    types: int = 1
    units: str = "lj"
    step: float = 0.004
    solid: bool = False
    frames: int = 100
    spacing: int = 300
    basis: str = ""
    expanded: bool = False
    forces: bool = False
    effort: int = 1

    @property
    def dim(self):
        return 2 if self.lattice.startswith("hex") else 3


def lj(lattice, cells, temperature, **more):
    return Case(lattice, cells, temperature, "lj/cut 2.8", ("* * 1 1",), **more)


def mixed(*shares):
    """Gives these shares of the atoms, at random, the types from 2 on."""
    return "\n".join(
        f"group rest type 1\nset group rest type/subset {kind} $(round({share}*atoms)) {kind}\n"
        "group rest delete"
        for kind, share in enumerate(shares, start=2)
    )


def metal(lattice, cells, temperature, pair, file, **more):
    coefficients = (f"* * {POTENTIALS}/{file}",)
    return Case(lattice, cells, temperature, pair, coefficients, units="metal", step=0.002, **more)


WCA = 2 ** (1 / 6)
SALT = {"pair": "lj/cut/coul/dsf 0.7 1.1225 3.4", "coefficients": ("* * 1 1",), "types": 2}
CHARGES = "set type 1 charge 5\nset type 2 charge -5"
SECOND_HALF = "basis 5 2 basis 6 2 basis 7 2 basis 8 2"
SIX = tuple(f"{i + 1} {i + 1} {1 - 0.08 * i} {0.88 + 0.05 * i}" for i in range(6))
CASES = {
    "lj_gas": lj("fcc 0.3", 6, 2.0, expanded=True),
    "lj_warm": lj("fcc 0.75", 6, 1.0),
    "lj_compressed": lj("fcc 1.05", 6, 3.0, step=0.0025),
    "wca": Case("fcc 0.8", 6, 1.0, f"lj/cut {WCA}", ("* * 1 1",)),
    "morse": Case("fcc 0.95", 6, 1.3, "morse 2.6", ("* * 1 4 1.1",), step=0.005),
    "yukawa": Case("fcc 1.0", 6, 1.0, "yukawa 3 2.8", ("* * 150",)),
    "gaussian_core": Case("fcc 0.4", 6, 0.02, "gauss 3.4", ("* * -1 1",), step=0.05),
    "soft": Case("fcc 1.5", 6, 1.0, "soft 1.0", ("* * 6",), step=0.005),
    "molten_salt": Case("fcc 0.65", 5, 1.0, **SALT, setup=f"{mixed(0.5)}\n{CHARGES}"),
    "size_mixture": Case(
        "fcc 0.42", 6, 1.2, "lj/cut 3.2", ("1 1 1 1", "2 2 0.6 1.4"), mixed(0.5), types=2
    ),
    "six_species": Case("fcc 0.8", 6, 1.0, "lj/cut 2.6", SIX, mixed(*[1 / 6] * 5), types=6),
    "lj_2d": lj("hex 0.7", 22, 0.8, expanded=True),
    "mixture_2d": Case(
        "hex 0.5", 22, 1.0, "lj/cut 3.2", ("1 1 1 1", "2 2 1 1.4"), mixed(0.5), 2, expanded=True
    ),
    "hot_silicon": metal("diamond 5.3", 4, 3000, "sw", "Si.sw Si"),
    "iron_bcc": metal("bcc 2.886", 7, 1000, "eam/fs", "Fe_mm.eam.fs Fe", solid=True, spacing=150),
    "caesium_chloride": Case(
        "bcc 1.1", 7, 0.5, **SALT, setup=CHARGES, basis="basis 2 2", solid=True, spacing=100
    ),
    "silicon_carbide": metal(
        "diamond 4.35", 4, 1500, "tersoff", "SiC.tersoff Si C", types=2, basis=SECOND_HALF,
        solid=True, spacing=100,
    ),
    "lj_hcp": lj("hcp 1.05", 5, 0.6, solid=True, spacing=150),
}  # fmt: skip
"""Each has a reference of its own."""

FOUR = "basis 3 2 basis 4 2 basis 5 3 basis 6 3 basis 7 4 basis 8 4"
QUARTERS = tuple(f"{i + 1} {i + 1} {1 - 0.15 * i} {0.85 + 0.1 * i}" for i in range(4))


def small(atoms):
    """With forces, and frames enough that their own noise, about √(1.5 / atoms in all), is 0.01."""
    return {"forces": True, "frames": 16_000 // atoms, "spacing": 200, "effort": 1 + 256 // atoms}


MANY_BODY = {
    "copper_64": metal(
        "sc 2.37", 4, 1700, "eam/alloy", "Cu_mishin1.eam.alloy Cu", **small(64)
    ),
    "silicon_liquid_64": metal("diamond 5.3", 2, 2200, "sw", "Si.sw Si", **small(64)),
    "silicon_diamond_64": metal(
        "diamond 5.435", 2, 300, "tersoff", "Si.tersoff Si", solid=True, **small(64)
    ),
    "silicon_carbide_liquid_128": metal(
        "bcc 2.9", 4, 5000, "tersoff", "SiC.tersoff Si C", types=2, basis="basis 2 2", **small(128)
    ),
    "cadmium_telluride_216": metal(
        "diamond 6.6", 3, 2200, "sw", "CdTe.sw Cd Te", types=2, basis=SECOND_HALF, **small(216),
    ),
    "nickel_aluminium_128": metal(
        "bcc 2.9", 4, 900, "eam/alloy", "NiAlH_jea.eam.alloy Ni Al", types=2, basis="basis 2 2",
        solid=True, **small(128),
    ),
    "four_species_crystal_64": metal(
        "diamond 6.1", 2, 600, "sw", "CdTeZnSeHgS0.sw Cd Zn Te Se", types=4, basis=FOUR, solid=True,
        **small(64),
    ),
    "four_species_liquid_128": Case(
        "bcc 0.8", 4, 1.0, "lj/cut 2.6", QUARTERS, mixed(*[1 / 4] * 3), 4,
        **small(128) | {"effort": 18},
    ),
}  # fmt: skip
"""Short runs of small boxes, as ab initio dynamics gives. Each has a reference of its own."""

TRAJECTORIES = {
    "lj_108": lj("fcc 0.75", 3, 1.0, frames=3000, spacing=5),
    "lj_64": lj("sc 0.75", 4, 1.0, frames=3000, spacing=5),
    "argon": Case(
        "fcc 5.722", 6, 83.8, "lj/cut 12", ("* * 0.010324 3.405",), units="metal", step=0.008
    ),
}
"""These are judged against lj_warm, and against experiment."""


def preamble(case, scale=None):
    """The atoms and their potential, times `scale`. Masses do not enter a classical excess."""
    pair = case.pair if scale is None else f"hybrid/scaled {scale} {case.pair}"
    style = "" if scale is None else case.pair.split()[0]
    coefficients = ["pair_coeff {} {} {style} {}".format(*c.split(None, 2), style=style)
                    for c in case.coefficients]  # fmt: skip
    sides = f"0 {case.cells} 0 {case.cells} 0 {case.cells}"
    if case.dim == 2:
        sides = f"0 {case.cells * 1.5:.0f} 0 {case.cells} -0.1 0.1"
    return [
        f"units {case.units}\ndimension {case.dim}\natom_style charge\nlattice {case.lattice}",
        f"region box block {sides}\ncreate_box {case.types} box\ncreate_atoms 1 box {case.basis}",
        f"mass * {1 if case.units == 'lj' else 50}\n{case.setup}\npair_style {pair}",
        *coefficients,
        "pair_modify shift yes mix arithmetic\nneigh_modify every 1 delay 0 check yes",
        f"neighbor {0.4 if case.units == 'lj' else 1.0} bin\nthermo_modify norm yes\nfix 1 all nve",
        f"velocity all create {case.temperature} 1 mom yes",
    ]


def thermostat(case, heat=1.0, shrink=1.0):
    step, temperature = case.step * shrink / math.sqrt(heat), case.temperature * heat
    return (
        f"timestep {step}\nvelocity all scale {temperature}\n"
        f"fix 2 all langevin {temperature} {temperature} {60 * step} 7 zero yes\n"
        + ("fix 3 all enforce2d" if case.dim == 2 else "")
    )


def averaged(name, values, steps):
    """Ten block means of the values, written to a file of that name."""
    return (
        f"reset_timestep 0\nfix mean all ave/time 10 {steps // 100} {steps // 10} {values} "
        f'file {name} format " %.10g"\nrun {steps}\nunfix mean'
    )


def lammps(lines, folder):
    """What it prints."""
    done = subprocess.run(
        ["lmp", "-log", "none"], input="\n".join([*lines, ""]), text=True, cwd=folder,
        capture_output=True,
    )  # fmt: skip
    if done.returncode:
        raise RuntimeError(done.stdout[-600:])
    return done.stdout


def run(lines, *names):
    """The block means in each named file, (blocks, values)."""
    with tempfile.TemporaryDirectory() as folder:
        lammps(lines, folder)
        return [np.loadtxt(Path(folder, name), ndmin=2)[:, 1:] for name in names]


def loop_times(lines):
    """The seconds of each `run`."""
    return [float(each) for each in re.findall(r"Loop time of (\S+)", lammps(lines, None))]


def mean_and_error(blocks):
    return np.array([np.mean(blocks), np.std(blocks, ddof=1) / math.sqrt(len(blocks))])


def record(case, path):
    """Commands that melt a fluid, settle, and dump the frames while averaging the energy."""
    melt = [] if case.solid else [thermostat(case, 4), "run 3000"]
    # Forces are stored before the thermostat adds its kicks. Printing makes LAMMPS tally energies.
    stored = (
        "fix own all store/force\ncompute pe all pe/atom\ncompute sum all reduce sum c_pe\n"
        f"thermo_style custom pe c_sum\nthermo {case.spacing}"
    )
    columns = "id type x y z" + " f_own[1] f_own[2] f_own[3] c_pe" * case.forces
    return [
        *preamble(case),
        *[stored] * case.forces,
        "compute moved all msd\nvariable atoms equal atoms\nvariable volume equal vol",
        *melt,
        thermostat(case),
        "run 5000\nreset_timestep 0",
        f"dump frames all custom {case.spacing} {path} {columns}",
        f"dump_modify frames delay {case.spacing}" + " format float %.8g" * case.forces,
        averaged("own", "c_thermo_pe c_moved[4] v_atoms v_volume", case.frames * case.spacing),
        "undump frames",
        averaged("own", "c_thermo_pe c_moved[4] v_atoms v_volume", 3 * STEPS * case.effort)
        * (case.effort > 1),
    ]


def gauss_legendre():
    x, weights = np.polynomial.legendre.leggauss(NODES)
    return (x[::-1] + 1) / 2, weights / 2


def fluid_entropy(case, path):
    """s = βu − ∫ u dβ, with β falling as x⁴."""
    x, weights = gauss_legendre()
    lines = record(case, path)
    for node, each in enumerate(x):
        lines += [
            thermostat(case, each**-4, max(each, 0.05) ** 0.6),
            f"run {SETTLE}",
        ]
        lines.append(averaged(f"node{node}", "c_thermo_pe", STEPS * case.effort))
    own, *nodes = run(lines, "own", *(f"node{node}" for node in range(NODES)))
    beta = 1 / BOLTZMANN[case.units] / case.temperature
    terms = [mean_and_error(beta * own[:, 0] / own[:, 2])]
    terms += [
        mean_and_error(-4 * each**3 * weight * beta * blocks[:, 0] / own[0, 2])
        for each, weight, blocks in zip(x, weights, nodes, strict=True)
    ]
    return terms


def expanded_entropy(case, path):
    """s = βu − ∫ (βP/ρ − 1) dρ/ρ, along an isotherm above the critical point."""
    (x, weights), lines = gauss_legendre(), record(case, path)
    lines.append("compute virial all pressure NULL virial")
    for node, scale in enumerate((np.r_[1, x[:-1]] / x) ** (1 / case.dim)):
        sides = " ".join(f"{axis} scale {scale}" for axis in "xyz"[: case.dim])
        lines += [f"change_box all {sides} remap", f"run {2 * SETTLE}"]
        lines.append(averaged(f"node{node}", "c_virial", 2 * STEPS))
    own, *nodes = run(lines, "own", *(f"node{node}" for node in range(NODES)))
    beta, (count, volume) = 1 / BOLTZMANN[case.units] / case.temperature, own[0, 2:]
    return [mean_and_error(beta * own[:, 0] / count)] + [
        mean_and_error(-weight * beta * blocks[:, 0] * volume / count / each**2)
        for each, weight, blocks in zip(x, weights, nodes, strict=True)
    ]


def solid_entropy(case, path):
    """From springs to the potential with the centre of mass held, which then counts as uniform."""
    (own,) = run(record(case, path), "own")
    beta, (count, volume) = 1 / BOLTZMANN[case.units] / case.temperature, own[0, 2:]
    spring = 3 / beta / own[:, 1].mean()
    stiffness = beta * spring * (volume / count) ** (2 / 3)
    springs = (
        1.5 * (count - 1) * math.log(2 * math.pi / stiffness) + 1.5 * math.log(count)
    ) / count
    terms = [np.array([springs - 1 - math.log(case.types), 0])]
    terms.append(mean_and_error(beta * own[:, 0] / count))
    for x, weight in zip(*gauss_legendre(), strict=True):
        share, slope = math.sin(math.pi * x / 2) ** 2, math.pi / 2 * math.sin(math.pi * x)
        lines = [
            *preamble(case, share),
            f"fix springs all spring/self {(1 - share) * spring}",
            thermostat(case),
            f"run {SETTLE}",
            averaged("node", "c_thermo_pe f_springs", STEPS // 2 * case.effort),
        ]
        (blocks,) = run(lines, "node")
        change = beta * (blocks[:, 0] / share - blocks[:, 1] / (1 - share)) / count
        terms.append(mean_and_error(-weight * slope * change))
    return terms


def reference(name, folder):
    """The path of a case's trajectory, and its entropy and error. Each is made once."""
    folder = Path(folder).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    path, answer = folder / f"{name}.dump", folder / f"{name}.json"
    if not answer.exists() and name in TRAJECTORIES:
        run(record(TRAJECTORIES[name], path))
        answer.write_text("[null, null]")
    elif not answer.exists():
        case = (CASES | MANY_BODY)[name]
        path_of = expanded_entropy if case.expanded else fluid_entropy
        values, errors = np.array((solid_entropy if case.solid else path_of)(case, path)).T
        path.write_text(path.read_text().replace("f_own[1] f_own[2] f_own[3]", "fx fy fz"))
        answer.write_text(json.dumps([values.sum(), np.linalg.norm(errors)]))
    return path, *json.loads(answer.read_text())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*CASES, *MANY_BODY, *TRAJECTORIES])
    parser.add_argument("--folder", default="outputs/references")
    options = parser.parse_args()
    for name in options.names:
        print(name, *reference(name, options.folder)[1:], flush=True)
