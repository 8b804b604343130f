"""Whether the stored forces belong to the positions, and how well a model reproduces them."""

import math
from typing import Any

import numpy as np

from mice.dynamics.forcefield import forces_on
from mice.frame import Frame
from mice.particles.bodies import resultants
from mice.particles.frames import Frames
from mice.surrogate.model import Model

SITES, MOST_FRAMES, SHOWN = 60_000, 200, 900
"""So many are compared with the model's, and so many components are kept for the report."""

SIGNIFICANT = 6  # Standard deviations of the correlation between unrelated forces.


def fault_in_forces(frames: Frames, model: Model) -> str | None:
    """What is wrong with them, judged by a rough model of the positions alone."""
    chosen = compared_frames(frames, SITES, 6, MOST_FRAMES)
    own = list(forces_on(model.potential, (frames[index] for index in chosen)))

    def correlations(lag: int) -> np.ndarray:
        found = []
        for index, forces in zip(chosen, own, strict=True):
            other = frames[int(np.clip(index + lag, 0, len(frames) - 1))].arrays["forces"]
            if other.shape == forces.shape:
                a, b = _net(frames[index], forces), _net(frames[index], other)
                found.append(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or 1))
        return np.array(found or [0.0])

    if not any(frames[index].arrays["forces"].any() for index in chosen):
        return "are all zero"
    each, noise = correlations(0), 1 / math.sqrt(frames.dim * len(frames.centres[0]))
    usual, least = float(np.median(each)), SIGNIFICANT * noise / math.sqrt(len(each))
    if usual < -max(least, 0.05):
        return "have the wrong sign, as gradients would"
    if max(correlations(lag).mean() for lag in (-1, 1)) > max(least, each.mean() + noise / 20):
        return "are those of other frames, earlier or later"
    if usual < max(least, 0.05):
        return "have nothing to do with the positions, as if of other frames or atoms"
    if each.min() < min(0.5 * usual, usual - SIGNIFICANT * noise):
        return "of some frames have nothing to do with their positions"
    return None


def compared_forces(frames: Frames, model: Model) -> dict[str, Any]:
    """1/kT in the forces' units, the correlation with the model's, and some components of both in
    kT per spacing. Those of molecules are net forces and torques."""
    some = [frames[index] for index in compared_frames(frames, SITES, 6, MOST_FRAMES)[::3]]
    pairs = zip(some, forces_on(model.potential, some), strict=True)
    data, own = np.concatenate([[_net(f, f.arrays["forces"]), _net(f, own)] for f, own in pairs], 1)
    shown = np.flatnonzero(own)[:: 1 + np.count_nonzero(own) // SHOWN]
    points = np.round([model.beta * data[shown], own[shown]], 3).tolist()
    correlation = float(np.corrcoef(data, own)[0, 1])
    return {"beta": model.beta, "correlation": correlation, "data": points[0], "model": points[1]}


def compared_frames(frames: Frames, sites: int, least: int, most: int) -> np.ndarray:
    count = min(len(frames), int(np.clip(sites / len(frames[0]), least, most)))
    return np.linspace(0, len(frames) - 1, count).round().astype(int)


def _net(frame: Frame, forces: np.ndarray) -> np.ndarray:
    return resultants(frame, np.arange(len(frame)), forces).ravel()
