"""Whether the error bars are honest: four runs of each case and method, against exact entropies."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import known
import numpy as np
from harness import arguments, table

import mice
from mice.systems import XY, Ising, Triangular


def simulated(system, seed, declared):
    data = system.sample(seed).data
    return data if declared else data.values, system.reference()


def slow_ising(seed):
    """Each snapshot is kept for a few steps, as by a sampler that rejects most of its moves."""
    system = Ising(temperature=2.6, size=8, snapshots=3000)
    values = system.sample(seed).data.values
    return values[np.cumsum(np.random.default_rng(seed).random(6000) < 0.25)], system.reference()


CASES = {
    "Ising, T = 2, 300 x 32², declared": lambda s: simulated(Ising(2.0, 0.0, 32, 300), s, True),
    "Ising, T = 2.269, 1000 x 32²": lambda s: simulated(Ising(2.269, 0.0, 32, 1000), s, False),
    "Ising, T = 3, 200 x 24²": lambda s: simulated(Ising(3.0, 0.0, 24, 200), s, False),
    "Ising, T = 2.6, 6000 x 8², correlated": slow_ising,
    "triangular, T = 1, 200 x 36², declared": lambda s: simulated(
        Triangular(1.0, 0.0, 36, 200), s, True
    ),
    "XY, T = 1.5, 100 x 32²": lambda s: simulated(XY(1.5, 0.0, 32, 100), s, False),
    "Markov chain, 500 x 400": lambda s: known.markov_chain(500, 400, s),
    "Gaussian field, 200 x 32²": lambda s: known.gaussian_field(200, (32, 32), 0.5, s),
    "Gaussian field, 1000 x 20², correlated": lambda s: known.gaussian_field(
        1000, (20, 20), 0.7, s, memory=0.8
    ),
    "Gaussian line, 1 x 100,000": lambda s: known.gaussian_field(1, (100_000,), 0.5, s),
    "Ising, T = 2.3, 2000 x 10²": lambda s: simulated(Ising(2.3, 0.0, 10, 2000), s, False),
    "Heisenberg chain, 1000 x 32": lambda s: known.heisenberg_chain(1000, 32, 2.0, s),
    "Gaussian field, a disc of it, 500 x 208": lambda s: known.gaussian_region(
        500, known.disc(16), 0.5, s
    ),
    "±J glass, T = 1.2, 1000 x 10²": lambda s: known.spin_glass(1000, (10, 10), 1.2, s),
    "coupled units, 3000 x 12": lambda s: known.coupled_units(3000, 12, s),
}
CHAIN_ALONE = range(12, 15)
"""The cases that the ladder cannot take."""


def trial(job):
    index, seed, methods = job
    snapshots, exact = list(CASES.values())[index](100 * index + seed)
    settings = mice.Settings(threads=1)
    results = []
    for method in methods:
        if method == "ladder" and index in CHAIN_ALONE:
            results.append((np.nan, np.nan))
            continue
        found = mice.estimate_entropy(snapshots, method=method, seed=seed, settings=settings)
        results.append((found.entropy - exact, found.error))
    return results


def summary(name, results):
    cells = [name]
    for miss, error in results.reshape(-1, results.shape[-1] // 2, 2).transpose(1, 2, 0):
        miss, error = miss[~np.isnan(miss)], error[~np.isnan(miss)]
        if not len(miss):
            cells += [""] * 3
            continue
        covered = np.count_nonzero(np.abs(miss) <= 2 * error)
        cells += [
            f"{covered}/{len(miss)}",
            f"{np.sqrt(np.mean(miss**2)):.4f}",
            f"{np.median(error):.4f}",
        ]
    return cells


if __name__ == "__main__":
    options = arguments(__doc__, seeds=4, methods="ladder,chain", first=0)
    methods = options.methods.split(",")
    names = list(CASES)[options.first :]
    cases = range(options.first, len(CASES))
    jobs = [(index, seed, methods) for index in cases for seed in range(options.seeds)]
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        results = np.array(list(pool.map(trial, jobs))).reshape(len(names), options.seeds, -1)
    headings = [h for m in methods for h in (f"{m}: within 2σ", "RMS error", "median σ")]
    table(["data", *headings], [*map(summary, names, results), summary("**all**", results)])
