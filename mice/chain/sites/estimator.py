"""The chain with the window network, which predicts each site from a few dozen before it."""

import math
from dataclasses import replace
from functools import lru_cache

from mice.chain.audit import run_audited
from mice.chain.sites.bound import compose_bound
from mice.chain.sites.local import LocalModel
from mice.chain.sites.module import ChainModule, measure_chain
from mice.chain.sites.network import SiteModel
from mice.chain.sites.stream import ContextDataModule
from mice.estimate import Estimate
from mice.findings import Finding
from mice.lattice.device import DeviceLattice
from mice.lattice.ensemble import Box, Ensemble
from mice.settings import Chain, Settings
from mice.statistics import error_model
from mice.statistics.measurement import Measurement
from mice.training.fit import choose_device
from mice.training.stage import Stage, run_stage
from mice.training.workspace import Workspace


def estimate_window_chain(
    ensemble: Ensemble, settings: Settings, seed: int, workspace: Workspace
) -> Estimate:
    begun = workspace.load("chain")
    if begun and "sees_undecided" not in begun.get("hyper_parameters", {}):
        # A stored network that took an undecided axis as open has no inputs for what lies beyond.
        ensemble = replace(ensemble, box=replace(ensemble.box, undecided=()))
    lattice = DeviceLattice(ensemble, choose_device(settings.device))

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
    infinite = result.value == result.details["inner"] and all(ensemble.wraps)
    doubt = error_model.LARGE_BOX / lattice.volume if infinite and ensemble.is_regular else 0.0
    found = compose_bound(lattice, result, shortfall, Box(ensemble.sides, ensemble.wraps), doubt)
    note = Finding("Each site has weights of its own, since the sites differ.", "sites_differ")
    return found if ensemble.homogeneous else replace(found, notes=(note,))


def entropy_of_channels(
    ensemble: Ensemble, settings: Settings, seed: int, workspace: Workspace
) -> Measurement:
    """Of one site, for the ladder to start from: a chain over its channels, blind to all else."""
    sites = ensemble.sites.correlated(lambda *_: (0.0,))
    lattice = DeviceLattice(replace(ensemble, sites=sites), choose_device(settings.device))
    stream = ContextDataModule(lattice, 1, seed, blind=True)
    chain = Chain(steps=settings.ladder.steps, learning_rate=0.01)

    def build() -> ChainModule:
        model = SiteModel(sites, stream.offsets, stream.near, True, chain.width)
        return ChainModule(model, chain, chain.steps)

    def measure(module: ChainModule, split: str, effort: float) -> Measurement:
        return measure_chain(module.network, stream, split, chain.noise / effort)

    reuse = chain.steps * chain.batch_size / lattice.training_sites * lattice.moves
    found = run_stage(Stage("site_chain", build, stream, measure, reuse), settings, workspace)[0]
    coding, of_coding = ensemble.coding(ensemble.splits.test)
    influence, left = (of_coding - found.influence).tolist(), found.unfinished + found.overfit
    return Measurement(coding - found.value, influence, "counted", residual=left)


def _context(lattice: DeviceLattice, asked: int) -> int:
    """Where the chain is the only method, scarce data narrows it: far sites add only noise."""
    sites = lattice.ensemble.sites
    taught = (
        math.sqrt(lattice.training_sites / sites.per_site / sites.likelihood(sites, 0).outputs) / 5
    )
    return asked if lattice.ensemble.is_regular else min(asked, max(12, int(taught)))
