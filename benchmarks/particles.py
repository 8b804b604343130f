"""Excess entropies of particles whose equation of state is known."""

from pathlib import Path

import numpy as np
from harness import arguments, run_all, table

options = arguments(__doc__)
gas = Path(options.output_dir) / "ideal_gas.npy"
gas.parent.mkdir(parents=True, exist_ok=True)
np.save(gas, 48 * np.random.default_rng(0).random((100, 1500, 2)))
ideal, hard = f"system=particle_file system.path={gas} system.box=[48,48]", "system=hard_disks"
spheres = "system.dimension=3 system.box=14 system.packing_fraction=0.3"
CASES = {
    "hard disks, φ = 0.3, chain": f"{hard} system.packing_fraction=0.3 method=chain",
    "hard disks, φ = 0.5, chain": f"{hard} method=chain",
    "hard spheres, φ = 0.3, chain": f"{hard} {spheres} method=chain",
    "hard disks, φ = 0.5, ladder, R = 20": f"{hard} system.resolution=20",
    "hard disks, φ = 0.5, ladder, R = 10": f"{hard} system.resolution=10",
    "ideal gas, ladder, R = 10": ideal,
    "ideal gas, chain": f"{ideal} method=chain",
}
table(
    ["case", "excess entropy", "exact"],
    [
        [name, f"{each['entropy']:.3f} ± {each['error']:.3f}", f"{each['reference'] or 0:.3f}"]
        for name, each in zip(CASES, run_all(CASES.values(), options), strict=True)
    ],
)
