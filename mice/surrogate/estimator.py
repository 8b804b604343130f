"""s_ex ≤ ⟨U⟩ / N + ln Z / N for any model e^(−U), with a gap of KL(data ‖ model) / N."""

import math
from typing import Any

import numpy as np

from mice.dynamics.forcefield import particle_energies
from mice.errors import UnsuitedError
from mice.estimate import Estimate
from mice.findings import Findings
from mice.frame import Frame
from mice.particles.frames import Frames
from mice.particles.splits import SplitFrames
from mice.particles.structure import (
    has_hard_cores,
    pair_correlations,
    pair_entropy,
)
from mice.settings import Settings
from mice.statistics import error_model
from mice.statistics.measurement import group_mean
from mice.surrogate.audit import audit
from mice.surrogate.fit import fit_models
from mice.surrogate.free_energy import IntegrationStage, springs_for, springs_free_energy
from mice.surrogate.model import Model, nested_terms
from mice.surrogate.simulation import Samples, Simulation, stored_arrays
from mice.training.workspace import Workspace

GAIN = 0.005
"""A model with one more term comes first if that lowers the held-out loss by this share."""

MISMATCH = 0.1
"""The most by which ⟨U⟩/N of the model's own samples may differ from the data's, beyond noise."""

WORST_JUMP = 0.015
"""The most that a step in an integrand may add to the entropy."""

WORST_AUDIT = 0.25
"""A model whose neighbourhoods diverge more than this from the data's is given up."""


def estimate_surrogate(
    data: SplitFrames,
    solid: bool,
    settings: Settings,
    seed: int,
    workspace: Workspace,
    findings: Findings,
) -> Estimate:
    frames = data.frames
    if not frames.periodic:
        raise UnsuitedError("The surrogate needs a periodic box.")
    if has_hard_cores(frames):
        raise UnsuitedError("The particles have hard cores, and the surrogate needs smooth forces.")
    models = _fitted(data, settings, workspace)
    simulation = Simulation(data, solid, settings, seed, workspace)
    model, samples, energy, sampling = _checked_model(models, data, simulation)
    gap = _audited(data, samples, settings, seed, workspace)

    stages, free_energy = [IntegrationStage(None, models[0], 12)], 0.0
    if solid:
        springs = springs_for(
            [frame for replica in samples.replicas for frame in replica], frames.dim
        )
        stages = [IntegrationStage(springs, model, 12)]
        free_energy = springs_free_energy(springs, simulation.start.species, frames.dim)
    elif model is not models[0]:
        # Weakened triplets could outweigh the cores, so they go first, while the cores stand.
        stages.insert(0, IntegrationStage(models[0], model, 8))
    integrands = simulation.integrate(stages, samples)
    _check_integrands(integrands)
    _, weights, means, errors = np.concatenate(integrands, axis=1)
    entropy = energy + free_energy - float(weights @ means)

    mismatch = max(0.0, abs(samples.energy - energy) - 2 * math.hypot(samples.error, sampling))
    parts = {
        "sampling": sampling,
        "training": math.hypot(gap, error_model.MISMATCH * mismatch, error_model.MODEL * entropy),
        "extrapolation": error_model.FINITE_SIZE / len(simulation.start),
        "integration": math.hypot(*weights * errors, error_model.TIME_STEP),
    }
    findings.note("model", f"The surrogate has {model.name}.")
    if error_model.noticeable(parts["training"], sampling, particles=True):
        findings.warn(
            "misfit",
            "The model does not quite describe the data, so the entropy is too high, by about "
            f"{parts['training']:.2g}. Try surrogate.triplets=true, a longer surrogate.cutoff, or "
            "method=chain, and take the lowest.",
        )
    if not solid and _is_sluggish(samples):
        findings.warn(
            "sluggish",
            "The model's particles hardly move, so its free energy may be that of a glass. Raise "
            "surrogate.effort until the result stays put, or give phase=solid for one basin.",
        )
    details: dict[str, Any] = {"energy": energy, "model_energy": samples.energy, "audit": gap}
    details |= _structure(frames, model, samples, solid)
    details["integrands"] = [each.tolist() for each in integrands]
    error = math.hypot(*parts.values())
    return Estimate(entropy, error, entropy, (), (), parts, error, details=details)


def _fitted(data: SplitFrames, settings: Settings, workspace: Workspace) -> list[Model]:
    chosen = settings.surrogate

    def fit() -> list[np.ndarray]:
        workspace.progress("fitting the model")
        models = fit_models(data, chosen, settings.threads)
        return [
            models[0].terms[0].core,
            *(np.append(m.weights, [m.curvature, m.score]) for m in models),
        ]

    core, *rows = stored_arrays(workspace, "model", fit)
    nested = nested_terms(core, data.frames.dim, chosen)
    return [Model(terms, row[:-2], *row[-2:]) for terms, row in zip(nested, rows, strict=True)]


def _checked_model(
    models: list[Model], data: SplitFrames, simulation: Simulation
) -> tuple[Model, Samples, float, float]:
    """The first model whose own samples have the data's ⟨U⟩/N; those; that mean and its error."""
    needed = max(k for k, term in enumerate(models[-1].terms) if term.wanted is True)
    order = sorted(
        models[needed:],
        key=lambda model: model.score + len(model.terms) * (GAIN * abs(models[0].score) + 1),
    )
    failures = []
    for model in order:
        name = model.terms[-1].name
        samples = simulation.samples(name, model)
        energy, error = _held_out_energy(model, data, simulation.start)
        difference = abs(samples.energy - energy)
        if difference < MISMATCH + 3 * error:
            return model, samples, energy, error
        outcome = (
            f"an energy {difference:.2g} kT from the data's" if difference < 100 else "collapsed"
        )
        failures.append(f"with {name}, {outcome}")
    raise UnsuitedError(f"The surrogate's own samples are unlike the data: {'; '.join(failures)}.")


def _held_out_energy(model: Model, data: SplitFrames, simulated: Frame) -> tuple[float, float]:
    """At the simulated density and composition, to which straight lines carry other frames."""

    def state(frame: Frame) -> np.ndarray:
        shares = np.bincount(frame.species, minlength=data.frames.kinds)[1:] / len(frame)
        return np.array([np.log(len(frame) / np.linalg.det(frame.cell)), *shares])

    rows, groups = list(data.particles("test", most=500_000)), data.splits.groups
    energies = [particle_energies(model.potential, frame, centres) for frame, centres, _ in rows]
    states = np.array([state(frame) for frame, _, _ in rows]) - state(simulated)
    states, shifts = states[:, np.ptp(states, axis=0) > 1e-6], np.zeros(len(rows))
    if len(rows) > 4 + 4 * states.shape[1]:
        design = np.c_[states, np.ones(len(rows))]
        shifts = states @ np.linalg.lstsq(design, [each.mean() for each in energies])[0][:-1]
    group = np.concatenate([each for _, _, each in rows])
    shifted = np.concatenate([each - shift for each, shift in zip(energies, shifts, strict=True)])
    sums, counts = np.bincount(group, shifted, groups), np.bincount(group, minlength=groups)
    energy, influence = group_mean(sums, counts)
    return energy, data.splits.error(influence)


def _audited(
    data: SplitFrames, samples: Samples, settings: Settings, seed: int, workspace: Workspace
) -> float:
    """About how far the bound lies above the entropy."""
    if not settings.surrogate.audit_steps:
        return 0.0
    workspace.progress("audit")
    divergence = max(0.0, audit(data, samples.replicas, settings, seed, workspace).value)
    if divergence > WORST_AUDIT:
        raise UnsuitedError(
            f"A critic tells the surrogate's samples from the data, by {divergence:.2g} nats."
        )
    return error_model.AUDIT * divergence


def _check_integrands(integrands: list[np.ndarray]) -> None:
    """d⟨U₁ − U₀⟩/dλ is minus a variance, so the mean can only rise as λ falls. A collapse at the
    top node would pass that test, and shows as a rise far steeper than the next."""
    for couplings, weights, means, errors in integrands:
        rises, steps = np.diff(means), np.diff(couplings)
        jump = weights[0] * (rises[0] - 2 * rises[1] * steps[0] / steps[1])
        if jump > WORST_JUMP or not np.all(rises > -0.05 - 6 * np.hypot(errors[1:], errors[:-1])):
            raise UnsuitedError("The surrogate collapsed or changed phase as it was weakened.")


def _is_sluggish(samples: Samples) -> bool:
    """Whether replicas from one start have parted by little more than a solid's vibration."""
    first, second = (replica[-1].positions for replica in samples.replicas[:2])
    return bool(np.square(first - second).sum(1).mean() < 0.15)


def _structure(frames: Frames, model: Model, samples: Samples, solid: bool) -> dict[str, Any]:
    """For the report, in spacings: g(r) and u(r)/kT of each pair of species, and a baseline."""
    own = Frames(
        [frame for replica in samples.replicas for frame in replica], frames.dim, frames.names
    )
    (r, data, _), (own_r, fitted, _) = pair_correlations(frames), pair_correlations(own)
    table = model.potential.energies[..., 0]
    grid = np.linspace(0, model.potential.cutoff, table.shape[-1])
    pairs = {
        f"{frames.names[a]}–{frames.names[b]}": {
            "data": np.round(data[a, b], 4).tolist(),
            "model": np.round(np.interp(r, own_r, fitted[a, b]), 4).tolist(),
            "potential": np.round(np.interp(r, grid, table[a, b]), 4).tolist(),
        }
        for a, b in zip(*np.triu_indices(frames.kinds), strict=True)
    }
    baseline = {} if solid else {"pair_entropy": pair_entropy(frames)}
    return {"r": np.round(r, 4).tolist(), "pairs": pairs, **baseline}
