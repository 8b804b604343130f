"""Small tori, regions, frozen disorder and unit vectors, undeclared, against exact values."""

import time
from functools import cache, partial

import known
import numpy as np
from harness import arguments, table

import mice
from mice.systems import Heisenberg, Ising

TEMPERATURES = (0.7, 1.0, 2.0)
FCC = np.indices((8, 8, 8)).sum(axis=0) % 2 == 0
integrated = cache(partial(known.integrated_heisenberg, Heisenberg.size, TEMPERATURES))


def torus(side, temperature, seed):
    system = Ising(temperature, 0.0, side, 8000)
    return system.sample(seed).data.values, system.reference()


def heisenberg(temperature, seed):
    return Heisenberg(temperature).sample(seed).data.values, integrated()[temperature]


GROUPS = {
    "tori": {
        f"Ising, T = {t}, 8000 x {side}²": partial(torus, side, t)
        for side in (6, 10, 14, 20, 30)
        for t in (2, 2.3, 3)
    },
    "regions": {
        "Ising on a disc, T = 2.3, 8000 x 156": partial(
            known.ising_region, 8000, known.disc(14), 2.3
        ),
        "Gaussian field, a disc of it, 4000 x 448": partial(
            known.gaussian_region, 4000, known.disc(24), 0.5
        ),
        "Gaussian field, its fcc half, 4000 x 256": partial(known.gaussian_region, 4000, FCC, 0.5),
    },
    "disorder": {
        "±J glass, T = 1.5, 10,000 x 12²": partial(known.spin_glass, 10_000, (12, 12), 1.5),
        "±J glass, T = 0.7, 10,000 x 12²": partial(known.spin_glass, 10_000, (12, 12), 0.7),
        "random fields, T = 2, 8000 x 12²": partial(known.random_field, 8000, (12, 12), 2.0),
        "Ising with reversed sites, T = 2.3, 8000 x 16²": partial(
            known.gauged_ising, 8000, 16, 2.3
        ),
        "coupled units, 20,000 x 15": partial(known.coupled_units, 20_000, 15),
    },
    "chains": {
        f"Heisenberg chain, {count:,} x 64": partial(known.heisenberg_chain, count, 64, 2.0)
        for count in (600, 30_000)
    },
    "heisenberg": {
        f"Heisenberg, T = {t}, 2000 x 64²": partial(heisenberg, t) for t in TEMPERATURES
    },
}

if __name__ == "__main__":
    options = arguments(__doc__, groups=",".join(GROUPS), seed=0)
    rows = []
    for group in options.groups.split(","):
        for name, make in GROUPS[group].items():
            values, exact = make(options.seed)
            for method in ("ladder", "chain") if group == "heisenberg" else ("auto",):
                started, settings = time.process_time(), mice.Settings(threads=1)
                found = mice.estimate_entropy(
                    values, method=method, seed=options.seed, settings=settings
                )
                miss = f"{found.entropy - exact:+.4f} ± {found.error:.4f}"
                seconds = round(time.process_time() - started)
                rows.append([name, f"{exact:.4f}", found.method, miss, seconds])
                print(*rows[-1], *found.warnings, flush=True)
    table(["data", "exact", "method", "estimate less exact", "seconds"], rows)
