"""s_ex ≤ ⟨U⟩ / N + ln Z / N for any model e^(−U), with a gap of KL(data ‖ model) / N."""

import math
from typing import Any

import numpy as np

from mice.errors import UnsuitedError
from mice.estimate import Estimate
from mice.particles.bodies import centres_of
from mice.particles.finite_size import fluid_shift, solid_shift
from mice.particles.structure import has_hard_cores
from mice.statistics import error_model
from mice.surrogate.description import describe
from mice.surrogate.energies import Comparison, compare_energies, noise_gap
from mice.surrogate.model import Model
from mice.surrogate.modes import harmonic_shift
from mice.surrogate.search import Search
from mice.surrogate.simulation import Samples

WORST_AUDIT = 0.25
"""A model whose neighbourhoods diverge more than this from the data's is given up."""

GAP_DOUBT = 0.35
"""The share of a measured gap that terms beyond the second order may add or take."""

NOISE_DOUBT = 0.6
"""The same for the gap that a jackknife over four parts finds."""

FLEXING = 1.0
"""What a mean shape may miss, over the spread of a molecule's distances in bond lengths."""

SMALL_SOLID = 260
"""A solid of up to so many atoms has no waves long enough to tell of longer ones."""

BULK_DOUBT = 0.7
"""What is left, times N, once the longest waves are allowed for."""


class SurrogateEstimator(Search):
    def estimate(self) -> Estimate:
        frames = self.data.frames
        if not frames.periodic:
            raise UnsuitedError("The surrogate needs a periodic box.")
        if has_hard_cores(frames):
            raise UnsuitedError(
                "The particles have hard cores, and the surrogate needs smooth forces."
            )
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
            mismatch = max(0.0, difference - 2 * sampling - samples.error) / self.leeway(
                model, samples
            )
            doubts = [divergence, error_model.MISMATCH * mismatch, error_model.MODEL * entropy]
            doubts += [NOISE_DOUBT * gap, energies.error]
        else:
            doubts = [
                GAP_DOUBT * energies.gap,
                energies.error,
                max(0, divergence - 2 * energies.gap),
            ]
        flexibility = max((each.flexibility for each in frames.molecules), default=0.0)
        count = self.simulation.count
        parts = {
            "sampling": sampling,
            "training": math.hypot(*doubts, FLEXING * flexibility),
            "extrapolation": error_model.FINITE_SIZE / count,
            "integration": math.hypot(found.noise, error_model.TIME_STEP),
        }
        error = math.hypot(*parts.values())
        self._require_possible(entropy, error)
        self._report(model, samples, energies, math.hypot(*doubts), sampling)

        details: dict[str, Any] = {
            "bound": bound,
            "gap": gap,
            "energy": energy,
            "audit": divergence,
        }
        details |= {"simulated": count, **found.details}
        details |= describe(frames, model, samples, solid=self.lattice is not None)
        if energies.details:
            details["energies"] = energies.details
        if not self.lattice:
            details["pair_entropy"] = self.pair_entropy
        return Estimate(
            entropy,
            error,
            entropy + self._bulk_shift(model, samples) / count,
            error_parts=parts,
            bulk_error=math.hypot(*(parts | {"extrapolation": BULK_DOUBT / count}).values()),
            details=details,
        )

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

        found = audit(self.data, samples, self.settings, self.seed, self.workspace)
        if found.value > WORST_AUDIT:
            raise UnsuitedError(
                f"A critic tells the surrogate's samples from the data, by {found.value:.2g} nats."
            )
        return error_model.AUDIT * max(0.0, found.value)

    def _energies(self, model: Model, energy: float, capacity: float) -> Comparison:
        frames = self.data.frames
        if "energies" not in frames[0].values:
            return Comparison()
        compared = compare_energies(frames, model, self.simulation.start, energy, capacity)
        if compared.fault:
            self.findings.warn(
                "energies_dropped",
                f"The energies {compared.fault}, and are left out. Give each frame's potential "
                "energy, or energies=false.",
            )
        return compared

    def _require_possible(self, entropy: float, error: float) -> None:
        """No order raises the entropy above the ideal gas's, and pairs show much of a fluid's."""
        highest = 0.0 if self.lattice else min(0.0, self.pair_entropy / 2 + 0.15)
        if not entropy < highest + 3 * min(error, 0.05):
            raise UnsuitedError(
                f"The surrogate gives {entropy:.2f}, which is impossible for particles so ordered."
            )

    def _report(
        self, model: Model, samples: Samples, energies: Comparison, doubt: float, sampling: float
    ) -> None:
        self.findings.note("model", f"The surrogate has {model.name}.")
        if model.beta:
            self.findings.note("forces", "The forces are used: the model is fitted to them.")
        if energies.gap is not None:
            text = f"The energies are used: they show a gap of {energies.gap:.3f}, now subtracted."
            self.findings.note("energies", text)
        if error_model.noticeable(doubt, sampling, particles=True):
            self.findings.warn(
                "misfit",
                "The model does not quite describe the data, so the entropy may be too high, by "
                f"about {doubt:.2g}. Give forces and energies if you have them. Or try "
                "surrogate.triplets=true, a longer surrogate.cutoff or method=chain, and take the "
                "lowest.",
            )
        # Replicas from one start that part by little more than a solid's vibration.
        first, second = (centres_of(each[-1]).positions for each in samples.replicas[:2])
        if not self.lattice and np.square(first - second).sum(1).mean() < 0.15:
            self.findings.warn(
                "sluggish",
                "The model's particles hardly move, so its free energy may be that of a glass. "
                "Raise surrogate.effort until the result stays put, or give phase=solid for one "
                "basin.",
            )
