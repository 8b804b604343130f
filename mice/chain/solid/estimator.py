"""The chain for a solid: the entropy h of each site's displacement, given earlier sites'."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from mice.chain.audit import run_audited
from mice.chain.solid.network import DisplacementModel, Gaussian
from mice.chain.solid.stream import DisplacementDataModule
from mice.estimate import Estimate
from mice.findings import warning
from mice.particles.lattice_sites import LatticeSites
from mice.particles.splits import SplitFrames
from mice.settings import Chain, Settings
from mice.statistics import error_model
from mice.statistics.correlation import time_correlation
from mice.statistics.measurement import Measurement, group_mean
from mice.training.fit import choose_device
from mice.training.module import BoundModule
from mice.training.stage import Stage
from mice.training.stream import Batch
from mice.training.workspace import Workspace

BATCH, MOST_SITES = 4096, 400_000


class DisplacementModule(BoundModule):
    """Raises ⟨ln p(displacement | earlier ones)⟩, which is at most −h."""

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        bound = (self.network(batch) * batch["held"]).mean()
        return -bound, bound


class SolidChain:
    def __init__(
        self, data: SplitFrames, lattice: LatticeSites, settings: Settings, seed: int
    ) -> None:
        self.data, self.lattice, self.settings = data, lattice, settings
        self.dim, device = data.frames.dim, choose_device(settings.device)
        count = max(8, settings.chain.context)
        self.stream = DisplacementDataModule(lattice, data.splits, self.dim, count, seed, device)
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

    def estimate(self, workspace: Workspace) -> Estimate:
        stream = self.stream

        def stage(name: str, chain: Chain) -> Stage:
            def build() -> DisplacementModule:
                model = DisplacementModel(self.gaussian, stream.validation[0], chain.width)
                return DisplacementModule(model, chain, chain.steps)

            views = math.sqrt(len(stream.tables[0][1])) if stream.augments else 1
            return Stage(
                name,
                build,
                stream,
                lambda module, split, effort: self._measure(module.network, split, effort),
                reuse=chain.steps * chain.batch_size / stream.samples("train") / views,
            )

        result, shortfall = run_audited(stage, self.settings, workspace)
        entropy, warnings = self.excess(-result.value), []
        sampling = self.data.splits.error(result.influence)
        found = max(0.0, self.independent_sites - entropy)
        gap = (error_model.CRYSTAL_GAP if stream.is_crystal else error_model.GLASS_GAP) * found
        if error_model.noticeable(gap, sampling, particles=True) and not stream.is_crystal:
            text = (
                "The sites form no crystal, so the chain cannot learn how each is coupled to its "
                f"neighbours, and the entropy may be {2 * gap:.1g} too high. Try method=surrogate."
            )
            warnings.append(warning("no_crystal", text))
        unseen = (
            gap,
            error_model.MEAN_SITES * self.lost,
            error_model.SOLID_SIZE / len(self.lattice.sites),
        )
        parts = {
            "sampling": sampling,
            "training": shortfall.total,
            "extrapolation": math.hypot(*unseen),
        }
        warnings += shortfall.warnings("chain", sampling, particles=True)
        error = math.hypot(*parts.values())
        return Estimate(entropy, error, entropy, (), tuple(warnings), parts, error)

    @torch.no_grad()
    def _measure(
        self, log_density: Callable[[Batch], Tensor], split: str, effort: float
    ) -> Measurement:
        stream = self.stream
        sums = torch.zeros(2, stream.splits.groups, dtype=torch.float64, device=stream.device)
        for index in range(math.ceil(min(stream.samples(split), MOST_SITES) * effort / BATCH)):
            batch = stream.draw(split, BATCH, index)
            weight = batch["held"] * stream.shares[:, None]
            terms = torch.stack([log_density(batch) * weight, weight])
            sums.index_add_(1, batch["group"].flatten(), terms.flatten(1).double())
        value, influence = group_mean(*sums.cpu().numpy())
        return Measurement(value, influence.tolist(), "trained")
