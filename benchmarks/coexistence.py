"""Materials made with LAMMPS: the melting point of a half-molten slab, and a run of each phase.

All are at zero pressure. The runs are at about 0.93 of the melting point, and hold forces and
energies. Needs what references.py needs.
"""

import json
from pathlib import Path

import numpy as np
from references import POTENTIALS, averaged, mean_and_error, run

MATERIALS = {
    "copper": {
        "lattice": 3.70, "mass": 63.546, "guess": 1325, "temperature": 1230, "step": 0.004,
        "modulus": 1e6,
        "pair": f"eam/alloy/opt\npair_coeff * * {POTENTIALS}/Cu_mishin1.eam.alloy Cu",
    },
    "argon": {
        "lattice": 5.50, "mass": 39.948, "guess": 78, "temperature": 73, "step": 0.015,
        "modulus": 1e4,
        "pair": "lj/cut/opt 9.534\npair_coeff * * 0.010324 3.405\npair_modify shift yes",
    },
}  # fmt: skip


def crystal(material, cells, temperature):
    """Settled at this temperature."""
    return [
        f"units metal\nlattice fcc {material['lattice']}",
        "region box block 0 {} 0 {} 0 {}\ncreate_box 1 box\ncreate_atoms 1 box".format(*cells),
        f"mass 1 {material['mass']}\npair_style {material['pair']}\ntimestep {material['step']}",
        f"neighbor 1.0 bin\nneigh_modify delay 0\nvelocity all create {2 * temperature} 1 mom yes",
        held(material, "all", temperature, "iso", 1500),
    ]


def held(material, group, temperature, axes, steps):
    times = [material["step"] * each for each in (50, 400)]
    return (
        f"fix 1 {group} npt temp {temperature} {temperature} {times[0]} {axes} 0 0 {times[1]}\n"
        f"run {steps}\nunfix 1"
    )


def melting_point(material):
    """With the enthalpy held, the two halves settle at the temperature at which they coexist."""
    guess = material["guess"]
    lines = [
        *crystal(material, (5, 5, 18), guess),
        # Some of the melt freezes again, and a film much thinner than this would all do so.
        "region top block INF INF INF INF $(zlo+0.35*lz) INF units box\ngroup top region top",
        held(material, "top", 1.6 * guess, "z", 2000),
        held(material, "top", guess, "z", 500),
        held(material, "all", guess, "z", 1000),
        # Berendsen's barostat does not ring, as one with inertia does about a liquid slab.
        f"fix 1 all nve\nfix 2 all press/berendsen aniso 0 0 {500 * material['step']} "
        f"modulus {material['modulus']}\nrun 8000",
        averaged("slab", "c_thermo_temp", 20_000),
        "compute q all orientorder/atom degrees 1 6\nvariable ordered atom c_q[1]>0.46",
        "compute share all reduce ave v_ordered",
        averaged("ordered", "c_share", 100),
    ]
    slab, ordered = run(lines, "slab", "ordered")
    if not 0.25 < ordered.mean() < 0.7:
        raise RuntimeError(f"One phase has gone: {ordered.mean():.0%} of the atoms are ordered.")
    return mean_and_error(slab[:, 0]).tolist()


def phase(material, molten, path):
    temperature = material["temperature"]
    lines = [
        *crystal(material, (5, 5, 5), temperature),
        *[f"fix 1 all nvt temp {3 * temperature} {2 * temperature} 0.2\nrun 2000\nunfix 1"]
        * molten,
        held(material, "all", temperature, "iso", 4000),
        "compute pe all pe/atom\nreset_timestep 0",
        f"dump 1 all custom 200 {path} id type mass x y z fx fy fz c_pe",
        "dump_modify 1 units yes format float %.8g",
        held(material, "all", temperature, "iso", 200 * 99),
    ]
    run(lines)


def reference(name, folder):
    """The paths of the crystal's run and the liquid's, and the melting point with its error."""
    folder = Path(folder).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{name}_{each}.dump" for each in ("crystal", "liquid")]
    if not (answer := folder / f"{name}_melting.json").exists():
        for molten, path in enumerate(paths):
            phase(MATERIALS[name], molten, path)
        answer.write_text(json.dumps(melting_point(MATERIALS[name])))
    return paths, *np.array(json.loads(answer.read_text()))
