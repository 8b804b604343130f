"""Liquids and solids against their references, with no setting but the path.

`made`, `many_body`, `made_molecules` and `made_melting` need LAMMPS. `given`, `forces`, `molecules`
and `melting` are trajectories in --folder, and `changed` and `idle` are made from its lj_liquid.
"""

import math
from dataclasses import fields, replace
from pathlib import Path

import coexistence
import molecular_references
import numpy as np
import references
import solvable
import solvable_molecules
from given import GIVEN, MOLECULES, WITH_FORCES
from harness import arguments, run_all, table
from scipy.spatial.transform import Rotation

import mice
from mice.systems import HardDisks

MELTING = {("al_fcc", "al_liquid"): (1.405, 0.01), ("si_diamond", "si_liquid"): (2.23, 0.03)}
ARGON = 53.3
"""J/(mol K): the gas's 129.2 at its boiling point, 87.3 K, less 6,447 J/mol of boiling, less
44.7 ln(87.3/83.8) for cooling the liquid."""

options = arguments(__doc__, parts="made,solvable,spheres", folder="", only="", method="auto")
scratch = Path(options.output_dir) / "trajectories"
scratch.mkdir(parents=True, exist_ok=True)


def of_file(path, *more):
    return " ".join(
        ["system=particle_file", f"system.path={path}", f"method={options.method}", *more]
    )


def saved(name, particles):
    """As extended XYZ."""
    with (scratch / f"{name}.xyz").open("w") as file:
        for index, (frame, cell) in enumerate(
            zip(particles.positions, particles.cells, strict=True)
        ):
            kinds = particles.species[index] if particles.species else np.zeros(len(frame))
            header = f'{len(frame)}\nLattice="{" ".join(map(str, cell.ravel()))}"'
            np.savetxt(file, np.c_[kinds, frame], "T%d %.7g %.7g %.7g", header=header, comments="")
    return of_file(scratch / f"{name}.xyz")


def compare(cases):
    """Each case is its command, and its reference with an error."""
    cases = {k: v for k, v in cases.items() if not options.only or k in options.only.split(",")}
    results, rows = run_all([case[0] for case in cases.values()], options), []
    for (name, (_, exact, error)), found in zip(cases.items(), results, strict=True):
        details, off = found["details"], found["entropy"] - exact
        baseline = details.get("pair_entropy", details.get("independent_sites", math.nan))
        rows.append(
            [
                name,
                f"{exact:.3f} ± {error:.3f}",
                f"{off:+.3f} ± {found['error']:.3f}",
                f"{off / math.hypot(error, found['error']):+.1f}",
                found["method"] + " (warns)" * bool(found["warnings"]),
                f"{baseline - exact:+.2f}",
                f"{found['wall']:.0f}",
                f"{found['cpu']:.0f}",
                f"{found['memory']:.1f}",
            ]
        )
    table(
        ["case", "reference", "difference", "in σ", "by", "baseline", "seconds", "CPU", "GB"], rows
    )


def made():
    folder, cases = options.folder or "outputs/references", {}
    for name in [*references.CASES, "lj_108", "lj_64"]:
        path = references.reference(name, folder)[0]
        answer = references.reference(name if name in references.CASES else "lj_warm", folder)[1:]
        cases[name] = (of_file(path), *answer)
    compare(cases)


def many_body():
    cases = {}
    for name in references.MANY_BODY:
        path, *answer = references.reference(name, options.folder or "outputs/references")
        cases[name] = (of_file(path, "system.energies=c_pe"), *answer)
    compare(cases)


def forces():
    cases = {
        k.split(".")[0]: (of_file(f"{options.folder}/{k}"), *v) for k, v in WITH_FORCES.items()
    }
    words, *answer = cases["carbon"]
    compare(
        cases
        | {"carbon_positions": (f"{words} system.forces=false system.energies=false", *answer)}
    )


def molecules():
    cases = {k.split(".")[0]: (of_file(f"{options.folder}/{k}"), *v) for k, v in MOLECULES.items()}
    words, *answer = cases["spce"]
    compare(cases | {"spce": (f"{words} system.topology={options.folder}/spce.gro", *answer)})


def made_molecules():
    folder = options.folder or "outputs/references"
    found = {
        name: molecular_references.reference(name, folder) for name in molecular_references.LIQUIDS
    }
    compare({name: (of_file(path), *answer) for name, (path, *answer) in found.items()})


def idle():
    liquid = mice.load_particles(f"{options.folder}/lj_liquid.dump.xz")
    cases = {
        "idle_sites": (solvable_molecules.with_idle_sites(liquid, 0.5), *GIVEN["lj_liquid"]),
        "water_gas": (
            solvable_molecules.gas(solvable_molecules.WATER, [0, 1, 1], 343, 100, 40.0),
            0,
            0,
        ),
    }
    compare({name: (saved(name, data), *answer) for name, (data, *answer) in cases.items()})


def melting_points(materials):
    """Each is the commands of its two phases, and its melting point with an error."""
    rows = []
    for name, (commands, exact, error) in materials.items():
        results = run_all(commands, options)
        estimates = ({f.name: each[f.name] for f in fields(mice.Estimate)} for each in results)
        phases = [
            mice.FreeEnergy(mice.Estimate(**estimate), **result["free_energy"])
            for estimate, result in zip(estimates, results, strict=True)
        ]
        found, seconds = mice.transition_temperature(*phases), sum(each["wall"] for each in results)
        ours = f"{found.value:.1f} ± {found.error:.1f}"
        rows.append(
            [
                name,
                f"{exact:.1f} ± {error:.1f}",
                ours,
                f"{found.value / exact - 1:+.1%}",
                f"{seconds:.0f}",
            ]
        )
    table(["melting point of", "slab, K", "from two runs, K", "difference", "seconds"], rows)


def aluminium():
    paths = (f"{options.folder}/al_{phase}_850K.extxyz.xz" for phase in ("crystal", "liquid"))
    melting_points({"aluminium": ([of_file(p, "system.temperature=850") for p in paths], 926, 3)})


def made_melting():
    materials = {}
    for name, material in coexistence.MATERIALS.items():
        paths, *answer = coexistence.reference(name, options.folder or "outputs/references")
        words = f"system.temperature={material['temperature']} system.energies=c_pe"
        materials[name] = ([of_file(path, words) for path in paths], *answer)
    melting_points(materials)


def argon():
    path = references.reference("argon", options.folder or "outputs/references")[0]
    words = "system.temperature=83.8 system.masses=39.948 system.length_unit=angstrom"
    (found,) = run_all([of_file(path, words)], options)
    table(["argon at 83.8 K", "measured"], [[f"{found['molar_entropy']:.2f} J/(mol K)", ARGON]])


def given():
    compare({k: (of_file(f"{options.folder}/{k}.dump.xz"), *v) for k, v in GIVEN.items()})


def melting():
    rows = []
    for names, (exact, error) in MELTING.items():
        solid, liquid = run_all([of_file(f"{options.folder}/{n}.dump.xz") for n in names], options)
        change = liquid["entropy"] - solid["entropy"]
        change += math.log(liquid["volume_per_particle"] / solid["volume_per_particle"])
        found = f"{change:.3f} ± {math.hypot(solid['error'], liquid['error']):.3f}"
        rows.append(
            [names[0], f"{exact} ± {error}", found, f"{solid['wall']:.0f}, {liquid['wall']:.0f}"]
        )
    table(["melting of", "ΔH/T", "Δs", "seconds"], rows)


def changed():
    liquid, rng = (
        mice.load_particles(f"{options.folder}/lj_liquid.dump.xz"),
        np.random.default_rng(0),
    )
    frames, cell = np.array(liquid.positions), liquid.cells[0]
    turn = 3.405 * Rotation.random(random_state=0).as_matrix()
    # Copies of a periodic frame tile a larger box, and are worth no more than the frame.
    tiles = np.indices((2, 2, 3)).reshape(3, -1).T @ cell
    cases = {
        "random_labels": replace(liquid, species=list(rng.integers(3, size=frames.shape[:2]))),
        "turned_scaled_shuffled": solvable.untidy(mice.Particles(list(frames @ turn), cell @ turn)),
        "five_frames": mice.Particles(list(frames[::20]), cell),
        "twelve_times_the_atoms": mice.Particles(
            [(frame + tiles[:, None]).reshape(-1, 3) for frame in frames], cell * [[2], [2], [3]]
        ),
        "ten_times_the_frames": mice.Particles(
            [frame + rng.random(3) for frame in frames for _ in range(10)], cell
        ),
    }
    wanted = [name for name in cases if not options.only or name in options.only.split(",")]
    compare({name: (saved(name, cases[name]), *GIVEN["lj_liquid"]) for name in wanted})


def solvable_cases():
    cases = {
        each.__name__: each() for each in (solvable.ideal_gas, solvable.trapped, solvable.harmonic)
    }
    compare({k: (saved(k, solvable.untidy(data)), exact, 0) for k, (data, exact) in cases.items()})


def spheres():
    words = "system=hard_disks system.dimension=3 system.box=14 system.snapshots=100"
    compare(
        {
            f"spheres_{phi}": (
                f"{words} system.packing_fraction={phi}",
                HardDisks(phi, 14, 1, 3).reference(),
                0,
            )
            for phi in (0.3, 0.45)
        }
    )


PARTS = {
    each.__name__.removesuffix("_cases"): each
    for each in (
        *(made, many_body, made_molecules, made_melting, argon, solvable_cases, spheres),
        *(given, forces, molecules, melting, aluminium, changed, idle),
    )
}
for part in options.parts.split(","):
    PARTS[part]()
