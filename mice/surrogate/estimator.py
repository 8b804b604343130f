"""s_ex ≤ ⟨U⟩ / N + ln Z / N for any model e^(−U), with a gap of KL(data ‖ model) / N."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mice.errors import UnsuitedError
from mice.estimate import Estimate
from mice.particles.bodies import centres_of
from mice.particles.finite_size import fluid_shift, solid_shift
from mice.particles.frames import Frames
from mice.particles.structure import has_hard_cores, pair_correlations
from mice.statistics import error_model
from mice.surrogate.energies import Comparison, compare_energies, noise_gap
from mice.surrogate.forces import compared_forces
from mice.surrogate.model import Model
from mice.surrogate.modes import harmonic_shift, mean_curvature, spectrum
from mice.surrogate.search import Bound, Search
from mice.surrogate.simulation import Samples

WORST_AUDIT = 0.25
"""A model whose neighbourhoods diverge more than this from the data's is given up."""

GAP_DOUBT = 0.35  # The share of a measured gap that terms beyond the second order may add or take.
NOISE_DOUBT = 0.6  # The same for the gap that a jackknife over four parts finds.

FLEXING = 1.0
"""What a mean shape may miss, over the spread of a molecule's distances in bond lengths."""

SMALL_SOLID = 260  # A solid of up to so many atoms has no waves long enough to tell of longer ones.
BULK_DOUBT = 0.7  # What is left, times N, once the longest waves are allowed for.
SITES = 30_000


class SurrogateEstimator(Search):
    def estimate(self) -> Estimate:
        with threadpool_limits(1, "blas"):  # Its threads would spin beside those of the dynamics.
            return self._estimate()

    def _estimate(self) -> Estimate:
        frames = self.data.frames
        if not frames.periodic:
            raise UnsuitedError("The surrogate needs a periodic box.")
        if has_hard_cores(frames):
            raise UnsuitedError("The particles have hard cores: the surrogate needs smooth forces.")
        if self.settings.surrogate.audit_steps:
            self.workspace.expect_training(self.settings.threads)
        found = self.bound()
        model, samples, energy, sampling = found.model, found.samples, found.energy, found.sampling
        divergence = self._audited(samples)
        bound, energies = energy + found.log_z, self._energies(model, energy, samples.capacity)

        # The model at the data's own ⟨U⟩ would be better by Δ²/2c, where c is its heat capacity.
        difference = max(0.0, abs(samples.energy - energy) - samples.error)
        rescaling = min(difference**2 / max(2 * samples.capacity, 1e-9), difference / 2)
        gap = noise_gap(model, samples.frames) if energies.gap is None else energies.gap
        entropy = bound - rescaling - gap
        if energies.gap is None:
            mismatch = max(0.0, difference - 2 * sampling - samples.error)
            mismatch /= self.leeway(model, samples)
            doubts = [divergence, error_model.MISMATCH * mismatch, error_model.MODEL * entropy]
            doubts += [NOISE_DOUBT * gap, energies.error]
        else:
            doubts = [GAP_DOUBT * gap, energies.error, max(0, divergence - 2 * gap)]
        flexibility = max((each.flexibility for each in frames.molecules), default=0.0)
        count = self.simulation.count
        parts = {
            "sampling": sampling,
            "training": math.hypot(*doubts, FLEXING * flexibility),
            "extrapolation": error_model.FINITE_SIZE / count,
            "integration": math.hypot(found.noise, error_model.TIME_STEP),
        }
        error = math.hypot(*parts.values())
        # No order raises the entropy above the ideal gas's, and pairs show much of a fluid's.
        highest = 0.0 if self.lattice else min(0.0, self.pair_entropy / 2 + 0.15)
        if not entropy < highest + 3 * min(error, 0.05):
            given = f"The surrogate gives {entropy:.2f}"
            raise UnsuitedError(f"{given}, which is impossible for particles so ordered.")
        self._report(found, energies, math.hypot(*doubts))

        details: dict[str, Any] = {"bound": bound, "gap": gap, "energy": energy}
        details |= {"audit": divergence, "simulated": count, **found.details}
        details |= describe(frames, model, samples, solid=self.lattice is not None)
        if energies.details:
            details["energies"] = energies.details
        if not self.lattice:
            details["pair_entropy"] = self.pair_entropy
        bulk = entropy + self._bulk_shift(model, samples) / count
        doubt = math.hypot(*(parts | {"extrapolation": BULK_DOUBT / count}).values())
        return Estimate(entropy, error, bulk, error_parts=parts, bulk_error=doubt, details=details)

    def _bulk_shift(self, model: Model, samples: Samples) -> float:
        """N times the bulk's entropy less the box's."""
        frames = self.data.frames
        if self.lattice is None:
            return fluid_shift(frames.centres)
        small = self.simulation.count <= SMALL_SOLID and not frames.molecules
        shift = harmonic_shift(model.potential, samples.frames, frames.dim) if small else None
        return solid_shift(self.lattice, frames.dim) if shift is None else shift

    def _audited(self, samples: Samples) -> float:
        """About how far the bound lies above the entropy."""
        if not self.settings.surrogate.audit_steps:
            return 0.0
        self.workspace.progress("audit")
        from mice.surrogate.audit import audit

        found = audit(self.data, samples, self.context)
        if found.value > WORST_AUDIT:
            by = f"by {found.value:.2g} nats"
            raise UnsuitedError(f"A critic tells the surrogate's samples from the data, {by}.")
        return error_model.AUDIT * max(0.0, found.value)

    def _energies(self, model: Model, energy: float, capacity: float) -> Comparison:
        frames = self.data.frames
        if "energies" not in frames[0].values:
            return Comparison()
        compared = compare_energies(frames, model, self.simulation.start, energy, capacity)
        if compared.fault:
            text = f"The energies {compared.fault}, and are left out."
            remedy = "Give each frame's potential energy, or energies=false."
            self.findings.warn("energies_dropped", f"{text} {remedy}")
        return compared

    def _report(self, found: Bound, energies: Comparison, doubt: float) -> None:
        model, samples = found.model, found.samples
        self.findings.note("model", f"The surrogate has {model.name}.")
        if model.beta:
            self.findings.note("forces", "The forces are used: the model is fitted to them.")
        if energies.gap is not None:
            text = f"The energies are used: they show a gap of {energies.gap:.3f}, now subtracted."
            self.findings.note("energies", text)
        if error_model.noticeable(doubt, found.sampling, particles=True):
            cause = f"The model does not quite describe the data, so the entropy may be {doubt:.2g}"
            tries = "surrogate.triplets=true, a longer surrogate.cutoff and method=chain"
            remedy = f"Give forces and energies if you have them. Or take the lowest of {tries}."
            self.findings.warn("misfit", f"{cause} or so too high. {remedy}")
        # Replicas from one start that part by little more than a solid's vibration.
        first, second = (centres_of(each[-1]).positions for each in samples.replicas[:2])
        if not self.lattice and np.square(first - second).sum(1).mean() < 0.15:
            cause = "The model's particles hardly move, so its free energy may be a glass's."
            remedy = "Raise surrogate.effort until the result stays put"
            self.findings.warn("sluggish", f"{cause} {remedy}, or give phase=solid for one basin.")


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
    pairs = {}
    for a, b in zip(*np.triu_indices(frames.kinds), strict=True):
        curves = data[a, b], np.interp(r, own_r, fitted[a, b]), np.interp(r, grid, table[a, b])
        named = zip(("data", "model", "potential"), np.round(curves, 4).tolist(), strict=True)
        pairs[f"{frames.names[a]}–{frames.names[b]}"] = dict(named)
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
