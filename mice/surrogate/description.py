"""What a result keeps of its model, for the report and for the thermodynamics."""

from dataclasses import replace
from typing import Any

import numpy as np

from mice.particles.frames import Frames
from mice.particles.structure import pair_correlations
from mice.surrogate.forces import compared_forces
from mice.surrogate.model import Model
from mice.surrogate.modes import mean_curvature, spectrum
from mice.surrogate.simulation import Samples

SITES = 30_000


def describe(frames: Frames, model: Model, samples: Samples, solid: bool) -> dict[str, Any]:
    own = replace(frames, frames=samples.frames)
    details = {"model_energy": samples.energy, **_structure(frames, own, model)}
    if model.beta:
        details["forces"] = compared_forces(frames, model)
    kinds = [each.species for each in frames.molecules] or range(frames.kinds)
    if frames.masses is not None and all(frames.masses[sites].any() for sites in kinds):
        details["modes"] = _modes(own, model, frames.masses, solid)
    return details


def _structure(frames: Frames, own: Frames, model: Model) -> dict[str, Any]:
    """In spacings: g(r) and u(r)/kT of each pair of species."""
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
    return {"r": np.round(r, 4).tolist(), "pairs": pairs}


def _modes(own: Frames, model: Model, masses: np.ndarray, solid: bool) -> dict[str, Any]:
    """`curvatures` are ω²/kT, in the user's units of mass and length, and `counts` the modes per
    particle that each stands for. They are `resolved` for a solid of atoms, and else are a mean."""
    resolved = solid and not own.molecules
    if resolved:
        curvatures, counts = spectrum(model.potential, list(own), masses, own.dim)
    else:
        some = list(own.spread(max(4, SITES // len(own[0]))))
        counts = np.array([own.dim * (2.0 if own.molecules else 1.0)])
        curvatures = mean_curvature(model.potential, some, masses) / counts
    curvatures = curvatures / own.spacing**2
    return {"curvatures": curvatures.tolist(), "counts": counts.tolist(), "resolved": resolved}
