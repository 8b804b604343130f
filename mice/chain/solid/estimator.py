"""The chain for a solid: the entropy h of each site's displacement, given earlier sites'."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch

from mice.chain.solid.network import DisplacementModel, Gaussian
from mice.chain.solid.stream import DisplacementDataModule
from mice.chain.training import ChainModule, LogDensity, run_audited
from mice.estimate import Estimate
from mice.findings import warning
from mice.particles.lattice_sites import LatticeSites
from mice.particles.splits import SplitFrames
from mice.settings import Chain
from mice.statistics import error_model
from mice.statistics.measurement import Measurement, trained_mean
from mice.statistics.series import time_correlation
from mice.training.stage import Stage
from mice.training.workspace import Context

BATCH, MOST_SITES = 4096, 400_000


class SolidChain:
    def __init__(self, data: SplitFrames, lattice: LatticeSites, context: Context) -> None:
        self.data, self.lattice, self.context, settings = data, lattice, context, context.settings
        self.dim, count = data.frames.dim, max(8, settings.chain.context)
        self.stream = DisplacementDataModule(data, lattice, count, context.seed, context.device)
        self.stream.batch_size = settings.chain.batch_size
        self.gaussian = Gaussian.fit(self.stream)
        # Sites that are the mean of n independent frames take a share 1/n of the variance.
        moves = lattice.displacements[:, :1024].reshape(len(lattice.holder), -1)
        independent = max(2.0, len(moves) / time_correlation(moves.var(1), [moves]).inefficiency)
        self.lost = -self.dim / 2 * math.log1p(-1 / independent)

    def excess(self, h: float) -> float:
        """s_ex = h − 1 + Σ x ln x at unit density, with the centre of mass uniform over V/N."""
        count, shares = len(self.lattice.sites), self.data.frames.shares
        centre = (self.dim / 2 * (1 + math.log(count)) - h) / count
        return h + self.lost + centre - 1 + float(shares @ np.log(shares))

    def gaussian_bound(self) -> tuple[float, float]:
        """The excess entropy, and its error, if the displacements were Gaussian. It needs no
        training, and the truth is no higher."""
        found = self._measure(self.gaussian.log_density, "test", 1.0)
        sampling = self.data.splits.error(found.influence)
        return self.excess(-found.value), math.hypot(sampling, error_model.MEAN_SITES * self.lost)

    @cached_property
    def independent_sites(self) -> float:
        """A baseline: the excess entropy of independent Gaussians about the sites."""
        squares = np.square(self.lattice.displacements).sum(-1).mean(0) / self.dim
        species = self.lattice.sites.species
        variances = (np.bincount(species, squares) / np.bincount(species).clip(1))[species]
        return self.excess(self.dim / 2 * float(np.log(2 * np.pi * np.e * variances).mean()))

    def estimate(self) -> Estimate:
        stream = self.stream

        def stage(name: str, chain: Chain) -> Stage:
            def build() -> ChainModule:
                model = DisplacementModel(self.gaussian, stream.validation[0], chain.width)
                return ChainModule(model, chain, chain.steps)

            reuse = chain.steps * chain.batch_size / stream.samples("train") / stream.views**0.5
            return Stage(name, build, stream, lambda m, *at: self._measure(m.network, *at), reuse)

        result, shortfall = run_audited(stage, self.context)
        entropy, sampling = self.excess(-result.value), self.data.splits.error(result.influence)
        gain = max(0.0, self.independent_sites - entropy)
        gap = (error_model.CRYSTAL_GAP if stream.is_crystal else error_model.GLASS_GAP) * gain
        size = error_model.SOLID_SIZE / len(self.lattice.sites)
        unseen = math.hypot(gap, error_model.MEAN_SITES * self.lost, size)
        found = shortfall.estimate(entropy, sampling, unseen, particles=True)
        found = replace(found, details={"independent_sites": self.independent_sites})
        if error_model.noticeable(gap, sampling, particles=True) and not stream.is_crystal:
            cause = "The sites form no crystal, so the chain cannot learn each one's couplings"
            text = f"{cause}, and the entropy may be {2 * gap:.1g} too high. Try method=surrogate."
            return replace(found, warnings=(warning("no_crystal", text), *found.warnings))
        return found

    @torch.no_grad()
    def _measure(self, log_density: LogDensity, split: str, effort: float) -> Measurement:
        stream = self.stream
        sums = torch.zeros(2, stream.splits.groups, dtype=torch.float64, device=stream.device)
        for index in range(math.ceil(min(stream.samples(split), MOST_SITES) * effort / BATCH)):
            batch = stream.draw(split, BATCH, index)
            weight = batch["held"] * stream.shares[:, None]
            terms = torch.stack([log_density(batch) * weight, weight])
            sums.index_add_(1, batch["group"].flatten(), terms.flatten(1).double())
        return trained_mean(*sums.cpu().numpy())
