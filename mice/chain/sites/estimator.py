"""The chain estimate of a lattice's entropy."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mice.chain.audit import run_audited
from mice.chain.sites.local import LocalModel
from mice.chain.sites.module import ChainModule, measure_chain
from mice.chain.sites.network import SiteModel
from mice.chain.sites.stream import ContextDataModule
from mice.estimate import Estimate
from mice.lattice.device import DeviceLattice
from mice.lattice.ensemble import Ensemble
from mice.settings import Chain, Settings
from mice.statistics import error_model
from mice.statistics.measurement import Measurement
from mice.training.fit import choose_device
from mice.training.stage import Stage
from mice.training.workspace import Workspace


def estimate_chain(
    ensemble: Ensemble, settings: Settings, seed: int, workspace: Workspace
) -> Estimate:
    """s ≤ −⟨ln p(site | earlier sites)⟩, for any normalised p."""
    lattice = DeviceLattice(ensemble, choose_device(settings.device))
    splits, box = ensemble.splits, ensemble.box

    def stage(name: str, chain: Chain) -> Stage:
        chain = replace(chain, steps=chain.steps * ensemble.sites.effort)
        stream = ContextDataModule(lattice, _context(lattice, chain.context), seed)

        def build() -> ChainModule:
            model = SiteModel(
                ensemble.sites, stream.offsets, stream.near, stream.masked, chain.width
            )
            return ChainModule(model, chain, chain.steps)

        @lru_cache(maxsize=1)
        def local(model: SiteModel, weights: bytes) -> LocalModel:
            workspace.progress("fitting each site")
            return LocalModel(model, stream)

        def measure(module: ChainModule, split: str, effort: float) -> Measurement:
            model, noise = module.network, settings.chain.noise / effort
            if ensemble.homogeneous or name == "audit":
                return measure_chain(model, stream, split, noise)
            # They are fitted anew for the weights of midway, to show what training still gains.
            fitted = local(model, model.first.weight.cpu().detach().numpy().tobytes())
            found = measure_chain(fitted, stream, split, noise)
            return replace(found, details=found.details | {"settled": fitted.settled})

        reuse = chain.steps * chain.batch_size / lattice.training_sites
        return Stage(name, build, stream, measure, reuse)

    result, shortfall = run_audited(stage, settings, workspace)
    fitted = error_model.FITTED + result.details.get("settled", 0)
    overfit = max(shortfall.overfit, fitted / 2 / lattice.training_sites)
    shortfall = replace(shortfall, overfit=overfit)

    coding, coding_influence = ensemble.coding(splits.test)
    whole, inner = coding - result.value, coding - result.details["inner"]
    sampling = splits.error(coding_influence - result.influence)
    inner_sampling = splits.error(coding_influence - result.details["inner_influence"])
    doubt = 0.0
    if ensemble.sides != box.shape:
        # Tiles have edges that the box lacks. Keep the share of the edge effect that is the box's.
        share = _edge_share(box.shape, box.periodic) / _edge_share(ensemble.sides, ensemble.wraps)
        doubt = abs(whole - inner) * (1 - share) / error_model.TILE_EDGES
        whole, sampling = inner + share * (whole - inner), inner_sampling
    elif whole == inner and all(box.periodic) and ensemble.is_regular:
        doubt = error_model.LARGE_BOX / math.prod(box.shape)
    if not ensemble.is_regular:
        inner, inner_sampling = whole, sampling  # It is part of no infinite system.
    doubt = math.hypot(doubt, box.conserved)
    parts = {"sampling": sampling, "training": shortfall.total, "extrapolation": doubt}
    return Estimate(
        entropy=box.report(whole),
        error=math.hypot(*parts.values()),
        bulk_entropy=box.report(inner),
        warnings=tuple(shortfall.warnings("chain", sampling, particles=False)),
        error_parts=parts,
        bulk_error=math.hypot(inner_sampling, shortfall.total),
    )


def _context(lattice: DeviceLattice, asked: int) -> int:
    """Where the chain is the only method, scarce data narrows it: far sites add only noise."""
    sites = lattice.ensemble.sites
    taught = (
        math.sqrt(lattice.training_sites / sites.per_site / sites.likelihood(sites, 0).outputs) / 5
    )
    return asked if lattice.ensemble.is_regular else min(asked, max(12, int(taught)))


def _edge_share(sides: tuple[int, ...], wraps: tuple[bool, ...]) -> float:
    """Open faces per site."""
    return float(np.sum(~np.array(wraps) / np.array(sides)))
