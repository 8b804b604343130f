"""Excess entropies of particles whose equation of state is known."""

from pathlib import Path

import numpy as np
from harness import arguments, run_all, table

options = arguments(__doc__)
gas = Path(options.output_dir) / "ideal_gas.npy"
gas.parent.mkdir(parents=True, exist_ok=True)
np.save(gas, 48 * np.random.default_rng(0).random((100, 1500, 2)))
ideal, hard = f"system=particle_file system.path={gas} system.box=[48,48]", "system=hard_disks"
CASES = {
    **{
        f"hard disks, φ = {phi}": f"{hard} system.packing_fraction={phi}" for phi in (0.3, 0.4, 0.5)
    },
    "hard disks, φ = 0.5, ladder, R = 20": f"{hard} method=ladder system.resolution=20",
    "hard disks, φ = 0.5, ladder, R = 10": f"{hard} method=ladder system.resolution=10",
    "ideal gas, ladder, R = 10": f"{ideal} method=ladder system.resolution=10",
}
table(
    ["case", "excess entropy", "exact"],
    [
        [name, f"{each['entropy']:.3f} ± {each['error']:.3f}", f"{each['reference'] or 0:.3f}"]
        for name, each in zip(CASES, run_all(CASES.values(), options), strict=True)
    ],
)
