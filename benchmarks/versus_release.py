"""Whole commands beside those of an earlier release, in turns. Needs an idle machine.

--release is that release's `mice`, installed in an environment of its own.
"""

import tempfile
from statistics import median

from harness import MICE, arguments, mice, table

SPHERES = "system=hard_disks system.dimension=3 system.box=14 system.snapshots=100"
CRYSTAL = "system=lennard_jones system.start=crystal system.density=0.98 system.particles=13500"
WORK = {
    "ising": ("", 7),
    "xy": ("system=xy", 3),
    "liquid": ("system=lennard_jones", 3),
    "first": ("system=lennard_jones", 2),
    "chain": (f"{SPHERES} system.packing_fraction=0.3", 1),
    "crystal": (CRYSTAL, 1),
}
"""Each is a command and its number of turns. `first` has no compiled kernels."""


def run(name, command):
    with tempfile.TemporaryDirectory() as fresh:
        cache = {"NUMBA_CACHE_DIR": f"{fresh}/kernels"} if name == "first" else {}
        return mice(WORK[name][0], fresh, command=command, **cache)


def described(results):
    seconds, memory = (median(each[key] for each in results) for key in ("wall", "memory"))
    found = f"{results[0]['entropy']:.4f} ± {results[0]['error']:.4f}"
    return f"{seconds:.1f}", f"{memory:.2f}", found


options = arguments(__doc__, release="", work=",".join(WORK))
rows = []
for name in options.work.split(","):
    turns = [[run(name, each) for each in (options.release, MICE)] for _ in range(WORK[name][1])]
    ratios = [now["wall"] / before["wall"] for before, now in turns]
    print(name, *(f"{ratio:.2f}" for ratio in ratios), flush=True)
    before, now = zip(*turns, strict=True)
    rows.append([name, *described(before), *described(now), f"{median(ratios):.2f}"])
table(["", "release: seconds", "GB", "entropy", "now: seconds", "GB", "entropy", "ratio"], rows)
