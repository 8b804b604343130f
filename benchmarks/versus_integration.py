"""Our dynamics beside LAMMPS's, and our estimate beside the integration that a user would run.

Needs an idle machine and `lmp`. `carbon` and `water` read --folder, and the last needs OpenMM.
"""

import math
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import references
from harness import arguments, mice, table

from mice import load_particles
from mice.dynamics.forcefield import force_field
from mice.dynamics.langevin import Langevin
from mice.systems import LennardJones

CASE = references.lj("fcc 0.85", 7, 0.75)
CARBON = references.metal("diamond 3.95", 4, 7000, "tersoff", "SiC.tersoff C", frames=10)
ATOMS, STEPS = 4 * CASE.cells**3, 3000


def seconds(work):
    started = time.monotonic()
    return work(), time.monotonic() - started


def dynamics():
    """Of the Lennard-Jones liquid: the same atoms, cut-off, time step and thermostat."""
    system = LennardJones(CASE.temperature, 0.85, ATOMS)
    (start,) = system.sample(0).data.positions[-1:]
    lattice = system._lattice(np.random.default_rng(0))
    ours = Langevin(
        replace(lattice, positions=start / system._spacing), 3, np.random.default_rng(0)
    )
    step = CASE.step * math.sqrt(CASE.temperature) / system._spacing
    field = force_field(lattice, system._potential())
    rows = [["mice", min(seconds(lambda: ours.run(field, step, STEPS))[1] for _ in "123")]]
    for style in ("lj/cut", "lj/cut/opt"):
        case = replace(CASE, pair=f"{style} 2.8")
        lines = [*references.preamble(case), references.thermostat(case, 4), "run 500"]
        lines += [references.thermostat(case), "run 500"]
        rows.append(
            [f"LAMMPS, {style}", min(references.loop_times([*lines, *[f"run {STEPS}"] * 3])[2:])]
        )
    table(
        ["one core", "million atom-steps a second"],
        [[name, f"{ATOMS * STEPS / spent / 1e6:.2f}"] for name, spent in rows],
    )


def race(name, words, spent, error):
    """The other program's time on one core is scaled to our error bar, as the noise would be."""
    with tempfile.TemporaryDirectory() as folder:
        two, one = (
            mice(f"system=particle_file {words} threads={n}", f"{folder}/{n}") for n in ("auto", 1)
        )
    times = two["wall"], one["wall"], spent * (error / one["error"]) ** 2
    row = [f"{one['entropy']:.3f} ± {one['error']:.3f}", *(f"{each:.0f}" for each in times)]
    headings = ["mice", "seconds, two cores", "one core", "integration, to that error", "as run"]
    table(["", *headings], [[name, *row, f"± {error:.3f} in {spent:.0f} s"]])


def integrated(case, path):
    """The seconds and the error of the integration alone. The trajectory is given to both."""
    terms, whole = seconds(lambda: references.fluid_entropy(case, path))
    print(f"LAMMPS gives {sum(terms)[0]:.3f}")
    steps = references.NODES * (references.SETTLE + references.STEPS)
    share = steps / (steps + 8000 + case.frames * case.spacing)
    return whole * share, np.linalg.norm(np.array(terms)[1:, 1])


def liquid():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "liquid.dump"
        race("Lennard-Jones", f"system.path={path}", *integrated(CASE, path))


def carbon():
    with tempfile.TemporaryDirectory() as folder:
        theirs = integrated(CARBON, Path(folder) / "carbon.dump")
    race("carbon", f"system.path={options.folder}/carbon.extxyz.xz", *theirs)


def discharged(path):
    """The error of β∫⟨∂U/∂λ⟩dλ as the charges of SPC/E water are switched off. That is only the
    first of two integrals, so OpenMM needs longer than this."""
    import openmm
    from openmm import app, unit

    start = load_particles(path)
    model, topology = app.ForceField("spce.xml"), app.Topology()
    for _ in range(count := len(start.positions[0]) // 3):
        water = topology.addResidue("HOH", topology.addChain())
        oxygen, *others = (
            topology.addAtom(n, app.Element.getBySymbol(n[0]), water) for n in ("O", "H1", "H2")
        )
        for hydrogen in others:
            topology.addBond(oxygen, hydrogen)
    topology.setPeriodicBoxVectors(start.cells[0] / 10)
    system = model.createSystem(topology, app.PME, 0.9 * unit.nanometer)
    (force,) = (each for each in system.getForces() if isinstance(each, openmm.NonbondedForce))
    force.addGlobalParameter("scale", 1)
    for atom in range(3 * count):
        charge, sigma, epsilon = force.getParticleParameters(atom)
        force.setParticleParameters(atom, 0, sigma, epsilon)
        force.addParticleParameterOffset("scale", atom, charge._value, 0, 0)
    dynamics = openmm.LangevinMiddleIntegrator(298.15, 5, 0.004)
    cpu = openmm.Platform.getPlatformByName("CPU")
    context = openmm.Context(system, dynamics, cpu, {"Threads": "1"})
    context.setPositions(unit.Quantity(whole_waters(start) / 10, unit.nanometer))

    def energy(scale):
        context.setParameter("scale", scale)
        return context.getState(getEnergy=True).getPotentialEnergy()._value / 2.479 / count

    def slope(scale):
        dynamics.step(25)
        return (-energy(0) + energy(scale)) * 2 / scale

    roots, weights = np.polynomial.legendre.leggauss(6)
    terms = []
    for scale, weight in zip((1 - roots) / 2, weights / 2, strict=True):
        context.setParameter("scale", scale)
        dynamics.step(250)
        blocks = np.reshape([slope(scale) for _ in range(50)], (10, -1)).mean(1)
        terms.append(references.mean_and_error(weight * blocks))
    print(f"OpenMM gives the charges a free energy of {sum(terms)[0]:.3f} kT")
    return np.linalg.norm(np.array(terms)[:, 1])


def whole_waters(particles):
    sites, side = particles.positions[0].reshape(-1, 3, 3), np.diag(particles.cells[0])
    return (sites - side * np.round((sites - sites[:, :1]) / side)).reshape(-1, 3)


def water():
    error, spent = seconds(lambda: discharged(f"{options.folder}/spce.gro"))
    words = f"system.path={options.folder}/spce.xtc system.topology={options.folder}/spce.gro"
    race("water", words, spent, error)


options = arguments(__doc__, parts="dynamics,liquid", folder="")
for part in options.parts.split(","):
    {each.__name__: each for each in (dynamics, liquid, carbon, water)}[part]()
