"""The model's energy in the data, and the gap of the bound that the stored energies show.

To second order, KL(data ‖ model) = ½ Var(βE − U).
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from mice.dynamics.forcefield import particle_energies
from mice.frame import Frame
from mice.particles.bodies import centres_of, particle_count
from mice.particles.frames import Frames
from mice.particles.splits import SplitFrames
from mice.statistics.measurement import group_mean
from mice.statistics.series import autocorrelation_time
from mice.surrogate.forces import compared_frames
from mice.surrogate.model import Model

SITES, MOST_FRAMES, SHOWN = 500_000, 1000, 200

EXPLAINED = 0.7
"""The least share of the energies' variance that U must explain. It explains about half of that of
a total energy under a thermostat, and none of one that is conserved."""


def overfitting(model: Model, data: SplitFrames) -> float:
    """The weights that were fitted to positions, over the independent particles."""
    frames = data.frames
    independent = len(frames) if data.by_slab else data.splits.effective
    return 0.0 if model.beta else len(model.weights) / len(frames.centres[0]) / independent


def mean_energy(model: Model, data: SplitFrames, simulated: Frame) -> tuple[float, float]:
    """⟨U⟩ per particle and its error, from all the frames or the test split, whichever is surer.

    Fitting p weights to positions lowers their own ⟨U⟩ by p over the independent particles, as in
    Akaike's criterion, and that is added back. A fit to forces does not.
    """
    frames, splits = data.frames, data.splits
    rows = list(data.particles("train", "validation", "test", most=SITES))
    energies = [particle_energies(model.potential, frame, sites) for frame, sites, _ in rows]
    means = np.array([each.mean() for each in energies])
    shifts = means - _at_state_of(simulated, [row[0] for row in rows], means)[0]
    group = np.concatenate([each for _, _, each in rows])
    shifted = np.concatenate([each - shift for each, shift in zip(energies, shifts, strict=True)])
    sums = np.bincount(group, shifted, splits.groups) * frames.sites_per_particle
    counts = np.bincount(group, minlength=splits.groups)

    energy, influence = group_mean(sums, counts)
    most = overfitting(model, data)
    least = most * (1 if data.by_slab else splits.effective / len(frames))
    error, unseen = splits.error(influence), np.isin(range(len(sums)), splits.group[splits.test])
    if math.hypot(error, most / 2) <= error / math.sqrt(unseen.mean()):
        return energy + (least + most) / 2, math.hypot(error, most / 2)
    energy, influence = group_mean(sums * unseen, counts * unseen)
    return energy, splits.error(influence)


def noise_gap(model: Model, samples: list[Frame]) -> float:
    """The part of the gap that the noise δθ of the weights makes: ½ Var(δθ·φ) per particle.

    A change of U's scale is left out, since the mismatch in ⟨U⟩ measures that.
    """
    if len(model.jackknife) < 2:
        return 0.0
    samples = samples[:: 1 + len(samples) * len(samples[0]) // (SITES // 10)]
    models = (replace(model, weights=each) for each in model.jackknife)
    energies = np.array([_totals(each, samples) for each in models])
    mean = energies.mean(0)
    design, changes = np.c_[mean - mean.mean(), np.ones(len(mean))], (energies - mean).T
    residuals = changes - design @ np.linalg.lstsq(design, changes)[0]
    variance = np.square(residuals).sum() / max(len(mean) - 2, 1) * (1 - 1 / len(energies))
    return float(variance / 2 / particle_count(samples[0]))


def _totals(model: Model, frames: list[Frame]) -> list[float]:
    return [particle_energies(model.potential, f, np.arange(len(f))).sum() for f in frames]


def _at_state_of(simulated: Frame, frames: list[Frame], values: Any) -> tuple[np.ndarray, int]:
    """Values (frames, ...) carried by straight lines to the simulated density and composition, and
    the number of those lines."""
    kinds = centres_of(simulated).species.max() + 1

    def state(frame: Frame) -> list[float]:
        species = centres_of(frame).species
        shares = np.bincount(species, minlength=kinds)[1:kinds] / len(species)
        return [math.log(len(species) / np.linalg.det(frame.cell)), *shares]

    states = np.array([state(frame) for frame in frames]) - state(simulated)
    states = states[:, np.ptp(states, axis=0) > 1e-6]
    if len(frames) <= 4 + 4 * states.shape[1]:
        return values, 0
    slopes = np.linalg.lstsq(np.c_[states, np.ones(len(frames))], values)[0][:-1]
    return values - states @ slopes, states.shape[1]


class Comparison(NamedTuple):
    """The stored energies against the model's.

    Attributes:
        gap, error: KL(data ‖ model) per particle, and its noise. None for molecules that flex,
            whose own energies are no part of the model: `error` is then what is plainly more.
        details: Per particle and in the user's units: the `mean` that goes with ⟨U⟩, its `error`
            beyond that of ⟨U⟩, and 1/kT as `beta`. `covariance` is that of a frame's energy and
            volume, over N. `data` and `model` are some frames' energies in kT, less their mean.
    """

    fault: str | None = None  # Why they cannot be used, if so.
    gap: float | None = None
    error: float = 0.0
    details: dict[str, Any] | None = None


def compare_energies(
    frames: Frames, model: Model, simulated: Frame, energy: float, capacity: float
) -> Comparison:
    """`energy` is the ⟨U⟩ that enters the entropy, and `capacity` the model's N Var(U/N)."""
    counts = np.array([len(frame) for frame in frames]) / frames.sites_per_particle
    stored = np.array([frame.values["energies"] for frame in frames], float) / counts
    if np.ptp(stored) <= 1e-12 * np.abs(stored).max():
        return Comparison("never change")
    chosen = compared_frames(frames, SITES, 30, MOST_FRAMES)
    some, count = [frames[index] for index in chosen], len(chosen)
    own = _totals(model, some)
    lagged = stored[np.clip(chosen + np.array([[0], [-1], [1]]), 0, len(frames) - 1)]
    series, lines = _at_state_of(simulated, some, np.c_[own / counts[chosen], lagged.T])
    (u, e, *_), freedom = (series - series.mean(0)).T, count - 2 - lines
    if freedom < 3:
        return Comparison("are too few to be checked")
    correlation, *others = np.nan_to_num(np.corrcoef(series.T)[0, 1:])
    motions, vibrations = _freedoms(frames)
    t = stdtrit(freedom, 0.998)
    # A total energy under a thermostat would correlate by this, and few frames by more, by chance.
    total = math.atanh(math.sqrt(capacity / (capacity + motions / 2)))
    beyond = max(math.sqrt(EXPLAINED), math.tanh(total + 2.3 / math.sqrt(freedom - 1)))
    least = max(t / math.sqrt(t**2 + freedom), 0 if vibrations else beyond)
    if correlation < -least:
        return Comparison("have the wrong sign")
    if max(others) > max(correlation, least):
        return Comparison("are those of other frames, earlier or later")
    if correlation < least:
        cause = "as if they were of other frames, or total and not potential energies"
        return Comparison(f"hardly follow the model's (correlation {correlation:.2f}), {cause}")

    beta, size = u @ u / (u @ e), counts.mean()
    residual = beta * e - u
    variance, time = residual @ residual / freedom, 2 * autocorrelation_time(residual)
    volumes = np.array([np.linalg.det(f.cell) for f in frames]) * frames.spacing**frames.dim
    details = {
        "mean": float(series[:, 1].mean() + (energy - series[:, 0].mean()) / beta),
        "error": math.sqrt(variance * time / count) / float(beta),
        "beta": float(beta),
        "covariance": (np.cov(stored * counts, volumes) / size).tolist(),
        "data": np.round(beta * e[:: 1 + count // SHOWN], 5).tolist(),
        "model": np.round(u[:: 1 + count // SHOWN], 5).tolist(),
    }
    # Each vibration of a molecule adds ½ to the variance, and each motion of a total energy too.
    whole = float(size * variance / 2)
    gap, noise = whole - vibrations / 4, whole * math.sqrt(2 * time / freedom)
    if not vibrations:
        return Comparison(None, gap, noise, details)
    if gap > (motions + vibrations / 2) / 8:
        return Comparison("vary far more than potential energies would, as total ones do")
    return Comparison(None, None, max(0.0, gap - noise), details)


def _freedoms(frames: Frames) -> tuple[float, float]:
    """Per particle: its translations and rotations, and at most how many vibrations."""
    dim, counts = frames.dim, []
    for molecule in frames.molecules:
        turns = 0 if len(molecule.shape) == 1 else 1 if dim == 2 else 2 + molecule.shape[:, 1].any()
        counts.append([dim + turns, (dim * len(molecule.shape) - dim - turns) * molecule.flexes])
    motions, vibrations = frames.centres.shares @ counts if counts else (dim, 0)
    return float(motions), float(vibrations)
