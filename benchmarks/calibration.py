"""Whether the error bars are honest: several runs of each case, on independent data.

A lattice is sampled afresh for each run, and a trajectory is cut into stretches. `many_body` and
`molecules` read those of --folder and of --references, as atoms.py does.
"""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import known
import numpy as np
import references
import rules
import solvable_molecules
from given import GIVEN, MOLECULES, WITH_FORCES
from harness import arguments, table

import mice
from mice.systems import XY, Automaton, Dimers, Ising, Triangular
from mice.trajectory import keeping

ONE_THREAD = mice.Settings(threads=1)
STRETCHES = 3

options = arguments(
    __doc__, groups="ladder,chain,driven", folder="", references="outputs/references", seeds=4
)


def simulated(system, seed, declared=False):
    data = system.sample(seed).data
    return data if declared else data.values, system.reference()


def slow_ising(seed):
    """Each snapshot is kept for a few steps, as by a sampler that rejects most of its moves."""
    system = Ising(temperature=2.6, size=8, snapshots=3000)
    values = system.sample(seed).data.values
    return values[np.cumsum(np.random.default_rng(seed).random(6000) < 0.25)], system.reference()


REGULAR = {
    "Ising, T = 2, 300 x 32², declared": lambda s: simulated(Ising(2.0, 0.0, 32, 300), s, True),
    "Ising, T = 2.269, 1000 x 32²": lambda s: simulated(Ising(2.269, 0.0, 32, 1000), s),
    "Ising, T = 3, 200 x 24²": lambda s: simulated(Ising(3.0, 0.0, 24, 200), s),
    "Ising, T = 2.6, 6000 x 8², correlated": slow_ising,
    "triangular, T = 1, 200 x 36², declared": lambda s: simulated(
        Triangular(1.0, 0.0, 36, 200), s, True
    ),
    "XY, T = 1.5, 100 x 32²": lambda s: simulated(XY(1.5, 0.0, 32, 100), s),
    "Markov chain, 500 x 400": lambda s: known.markov_chain(500, 400, s),
    "Gaussian field, 200 x 32²": lambda s: known.gaussian_field(200, (32, 32), 0.5, s),
    "Gaussian field, 1000 x 20², correlated": lambda s: known.gaussian_field(
        1000, (20, 20), 0.7, s, memory=0.8
    ),
    "Gaussian line, 1 x 100,000": lambda s: known.gaussian_field(1, (100_000,), 0.5, s),
    "Ising, T = 2.3, 2000 x 10²": lambda s: simulated(Ising(2.3, 0.0, 10, 2000), s),
    "Heisenberg chain, 1000 x 32": lambda s: known.heisenberg_chain(1000, 32, 2.0, s),
}
IRREGULAR = {
    "Gaussian field, a disc of it, 500 x 208": lambda s: known.gaussian_region(
        500, known.disc(16), 0.5, s
    ),
    "±J glass, T = 1.2, 1000 x 10²": lambda s: known.spin_glass(1000, (10, 10), 1.2, s),
    "coupled units, 3000 x 12": lambda s: known.coupled_units(3000, 12, s),
}
DRIVEN = {
    "rule 90, noise 0.05, 100 x 32²": partial(simulated, Automaton(90, 0.05, 32, 32, 100)),
    "rule 30, noise 0.2, 400 x 24²": partial(simulated, Automaton(30, 0.2, 24, 24, 400)),
    "rule 110, noise 0.02, 1000 x 16²": partial(simulated, Automaton(110, 0.02, 16, 16, 1000)),
    "traffic, 200 x 32 x 48": lambda s: rules.traffic(200, 32, 48, seed=s),
    "dimers, 1000 x 16²": partial(simulated, Dimers(16, 1000)),
    "sandpile, 2000 x 12²": lambda s: rules.sandpile(2000, 12, s),
}


def of_lattice(make, method, index, run):
    """The estimate less the reference, its error bar, and the reference's, and whether it warns."""
    snapshots, exact = make(100 * index + run)
    found = mice.estimate_entropy(snapshots, method=method, seed=run, settings=ONE_THREAD)
    return found.entropy - exact, found.error, 0, bool(found.warnings)


def of_trajectory(load, index, run):
    particles, exact, error = load()
    stretch = np.array_split(range(len(particles)), STRETCHES)[run]
    found = mice.estimate_excess_entropy(keeping(particles, stretch), seed=run, settings=ONE_THREAD)
    return found.entropy - exact, found.error, error, bool(found.warnings)


def given(name, **more):
    found = mice.load_particles(f"{options.folder}/{name}", **more)
    return found, *(WITH_FORCES | MOLECULES)[name]


def made(name):
    path, *answer = references.reference(name, options.references)
    return mice.load_particles(path, energies="c_pe"), *answer


def idle_sites():
    liquid = mice.load_particles(f"{options.folder}/lj_liquid.dump.xz")
    return solvable_molecules.with_idle_sites(liquid, 0.5), *GIVEN["lj_liquid"]


def lattices(cases, method):
    return {
        name: (partial(of_lattice, make, method), options.seeds) for name, make in cases.items()
    }


def trajectories(cases):
    return {name: (partial(of_trajectory, load), STRETCHES) for name, load in cases.items()}


LIQUIDS = ["copper_64", "silicon_liquid_64", "silicon_carbide_liquid_128"]
LIQUIDS += ["cadmium_telluride_216", "four_species_liquid_128"]
GROUPS = {
    "ladder": lattices(REGULAR, "ladder"),
    "chain": lattices(REGULAR | IRREGULAR, "chain"),
    "driven": lattices(DRIVEN, "auto"),
    "many_body": trajectories(
        {name: partial(given, name) for name in list(WITH_FORCES)[:3]}
        | {name: partial(made, name) for name in LIQUIDS}
    ),
    "molecules": trajectories(
        {name: partial(given, name) for name in MOLECULES}
        | {"spce.xtc": partial(given, "spce.xtc", topology=f"{options.folder}/spce.gro")}
        | {"idle sites": idle_sites}
    ),
}


def trial(job):
    group, index, run = job
    name, (estimate, _) = list(GROUPS[group].items())[index]
    found = estimate(index, run)
    print(f"{group}, {name}, run {run}: {found[0]:+.4f} ± {found[1]:.4f}", flush=True)
    return found


def summary(name, results):
    """z is the miss over both error bars. An RMS of ½ means bars twice as wide as they need be."""
    miss, error, of_reference, warns = np.transpose(results)
    z = miss / np.hypot(error, of_reference)
    covered = [f"{np.count_nonzero(abs(each) <= 2)}/{len(z)}" for each in (z, miss / error)]
    sizes = [f"{size:.4f}" for size in (np.sqrt(np.mean(miss**2)), np.median(error))]
    return [name, *covered, f"{np.sqrt(np.mean(z**2)):.2f}", *sizes, int(warns.sum())]


if __name__ == "__main__":
    headings = ["within 2σ", "of our σ alone", "RMS z", "RMS error", "median σ", "warn"]
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for group in options.groups.split(","):
            jobs = {
                name: [pool.submit(trial, (group, index, run)) for run in range(runs)]
                for index, (name, (_, runs)) in enumerate(GROUPS[group].items())
            }
            results = {name: [job.result() for job in each] for name, each in jobs.items()}
            results["**all**"] = [run for each in results.values() for run in each]
            table([group, *headings], [summary(*each) for each in results.items()])
