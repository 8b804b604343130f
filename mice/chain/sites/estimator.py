"""The chain with the window network, which predicts each site from a few dozen before it."""

import itertools
import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mice.chain.sites.bound import compose_bound, mean_over_sites
from mice.chain.sites.local import LocalModel
from mice.chain.sites.network import SiteModel
from mice.chain.sites.stream import ContextDataModule
from mice.chain.training import ChainModule, LogDensity, run_audited
from mice.estimate import Estimate
from mice.findings import Finding
from mice.lattice.controls import Classes, Controls
from mice.lattice.device import DeviceLattice
from mice.lattice.ensemble import Box, Ensemble
from mice.settings import Chain
from mice.statistics import error_model
from mice.statistics.measurement import Measurement
from mice.training.stage import Stage, run_stage
from mice.training.stream import Batch
from mice.training.workspace import Context

BATCH, FEWEST_SITES, MOST_SITES = 2048, 2**16, 2**25


def estimate_window_chain(ensemble: Ensemble, context: Context) -> Estimate:
    settings, seed, workspace, _ = context
    begun = workspace.load("chain")
    if begun and "sees_undecided" not in begun.get("hyper_parameters", {}):
        # A stored network that took an undecided axis as open has no inputs for what lies beyond.
        ensemble = replace(ensemble, box=replace(ensemble.box, undecided=()))
    lattice, sites = DeviceLattice(ensemble, context.device), ensemble.sites
    # Where the chain is the only method, scarce data narrows its context: far sites add only noise.
    taught = lattice.training_sites / sites.per_site / sites.likelihood(sites, 0).outputs
    widest = math.inf if ensemble.is_regular else max(12, math.sqrt(taught) // 5)

    def stage(name: str, chain: Chain) -> Stage:
        stream = ContextDataModule(lattice, int(min(chain.context, widest)), seed)
        chain = replace(chain, steps=chain.steps * sites.effort)

        @lru_cache(maxsize=1)
        def local(model: SiteModel, weights: bytes) -> LocalModel:
            workspace.progress("fitting each site")
            return LocalModel(model, stream)

        def measure_local(module: Any, split: str, effort: float) -> Measurement:
            # They are fitted anew for the weights of midway, to show what training still gains.
            model = module.network
            fitted = local(model, model.first.weight.cpu().detach().numpy().tobytes())
            found = _measure(fitted, stream, split, settings.chain.noise / effort)
            return replace(found, details=found.details | {"settled": fitted.settled})

        shared = _stage(name, chain, stream, settings.chain.noise)
        alike = ensemble.homogeneous or name == "audit"
        return shared if alike else replace(shared, measure=measure_local)

    result, shortfall = run_audited(stage, context)
    infinite = result.value == result.details["inner"] and all(ensemble.wraps)
    doubt = error_model.LARGE_BOX / lattice.volume if infinite and ensemble.is_regular else 0.0
    found = compose_bound(ensemble, result, shortfall, Box(ensemble.sides, ensemble.wraps), doubt)
    note = Finding("Each site has weights of its own, since the sites differ.", "sites_differ")
    return found if ensemble.homogeneous else replace(found, notes=(note,))


def entropy_of_channels(ensemble: Ensemble, context: Context) -> Measurement:
    """Of one site, for the ladder to start from: a chain over its channels, blind to all else."""
    sites = ensemble.sites.correlated(lambda *_: (0.0,))
    lattice = DeviceLattice(replace(ensemble, sites=sites), context.device)
    chain = Chain(steps=context.settings.ladder.steps, learning_rate=0.01)
    stream = ContextDataModule(lattice, 1, context.seed, blind=True)
    stage = _stage("site_chain", chain, stream, chain.noise)
    found = run_stage(replace(stage, reuse=stage.reuse * lattice.moves), context)[0]
    entropy = found.scaled(-1).plus(*ensemble.coding(ensemble.splits.test))
    return replace(entropy, status="counted", residual=found.unfinished + found.overfit)


def _stage(name: str, chain: Chain, stream: ContextDataModule, noise: float) -> Stage:
    def build() -> ChainModule:
        sites = stream.lattice.ensemble.sites
        model = SiteModel(sites, stream.offsets, stream.near, stream.masked, chain.width)
        return ChainModule(model, chain, chain.steps)

    def measure(module: ChainModule, split: str, effort: float) -> Measurement:
        return _measure(module.network, stream, split, noise / effort)

    reuse = chain.steps * chain.batch_size / stream.lattice.training_sites
    return Stage(name, build, stream, measure, reuse)


def _measure(model: LogDensity, stream: ContextDataModule, split: str, noise: float) -> Measurement:
    """⟨ln p⟩ over the box, from as many sites as bring it within this noise."""
    positions = np.array([0 * stream.offsets[0], *stream.offsets[: stream.near + 1]])
    pairs = itertools.combinations_with_replacement(range(len(positions)), 2)
    squares = stream.lattice.ensemble.sites.squares_vary
    classes: Classes = {pair: [pair] for pair in pairs if pair[0] != pair[1] or squares}
    controls = Controls(stream.lattice, positions, classes)

    def nearest(batch: Batch) -> Tensor:
        return torch.cat([batch["target"][:, None], batch["context"][:, : len(positions) - 1]], 1)

    pilot = stream.draw("validation", 4 * BATCH, 0)
    spread = controls.fit(nearest(pilot), model(pilot))
    available = len(stream.members[split]) * stream.sites
    count = int(np.clip((spread / noise) ** 2, FEWEST_SITES, MOST_SITES))
    if count >= available:
        count = available * min(stream.lattice.moves, count // available)
    sums = torch.zeros(4, stream.splits.groups, dtype=torch.float64, device=stream.device)
    for index in range(math.ceil(count / BATCH)):
        batch = stream.draw(split, BATCH, index)
        log_p = model(batch) - controls.predict(nearest(batch))
        used = (torch.arange(BATCH, device=stream.device) < count - index * BATCH).float()
        used = used * batch.get("counts", 1)
        inner = used * batch.get("inner", 1)
        terms = torch.stack([log_p * used, used, log_p * inner, inner])
        sums.index_add_(1, batch["group"], terms.double())
    return mean_over_sites(sums, controls.expected(split))
