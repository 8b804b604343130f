"""The ladder's bound, with a critic over two regions of any shape."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.ndimage import distance_transform_edt
from torch import Tensor, nn

from mice.ladder.bounds import infonce, pair_scores
from mice.lattice.device import as_tensor
from mice.lattice.ensemble import Ensemble
from mice.local.field import as_features
from mice.statistics.measurement import Measurement, difference, group_mean
from mice.training.module import BoundModule
from mice.training.stage import Stage, run_stage
from mice.training.stream import Batch, Stream
from mice.training.workspace import Context

Masks = list[np.ndarray]

MODES, SPARE, WIDTH = 48, 16, 64
"""The critic's canonical modes, its other outputs, and its hidden units."""

MOST_INPUTS = 600  # Of one region. Beyond this, its sites furthest from the other are left out.


class RegionDataModule(Stream):
    """Streams the two regions of a snapshot (`left`, `right`), and which pairings are `marginal`.

    If they are `moved`, they are shifted together to any place where both fit.
    """

    def __init__(
        self, ensemble: Ensemble, regions: Any, moved: bool, seed: int, device: torch.device
    ) -> None:
        super().__init__(ensemble.splits, seed, device)
        self.ensemble, self.moved, sides = ensemble, moved, regions[0].shape
        self.values = as_tensor(ensemble.values, device).flatten(0, len(sides))
        most = MOST_INPUTS // as_features(ensemble.sites, self.values[:1]).shape[-1]
        self.places, self.distances = [], []
        for own, other in (regions, regions[::-1]):
            distance = _distance(other, ensemble.wraps)[own]
            nearest = np.argsort(distance, kind="stable")[:most]
            self.places.append(self.tensor(np.argwhere(own)[nearest]))
            self.distances.append(distance[nearest] - distance.min() + 1)
        both = np.argwhere(regions[0] | regions[1])
        room = np.where(ensemble.wraps, sides, sides - np.ptp(both, axis=0))
        strides = [math.prod(sides[axis + 1 :]) for axis in range(len(sides))]
        self.volume, self.shifts = math.prod(sides), int(room.prod())
        axes = self.tensor(np.array([room, both.min(0), sides, strides]))
        self.room, self.corner, self.sides, self.strides = axes

    def draw(self, split: str, size: int, index: int) -> Batch:
        random = self.integers(split, index, 1 + len(self.room), size)
        shift = random[1:].T % self.room - self.corner if self.moved else None
        return self.at(self.choose(split, size, index, random[0]), shift)

    def at(self, snapshots: Tensor, shift: Tensor | None = None) -> Batch:
        batch = {}
        for name, places in zip(("left", "right"), self.places, strict=True):
            places = places if shift is None else (places + shift[:, None]) % self.sides
            index = snapshots[:, None] * self.volume + (places * self.strides).sum(-1)
            batch[name] = as_features(self.ensemble.sites, self.values[index]).flatten(1)
        apart = (snapshots[:, None] - snapshots).abs() > self.splits.gap
        return {**batch, "marginal": apart[None], "group": self.group[snapshots]}

    def in_place(self, split: str, most: int = 2**15) -> Iterable[Batch]:
        """Each snapshot once, in pools that are spread over the run."""
        members = self.members[split][:: math.ceil(len(self.members[split]) / most)]
        pools = math.ceil(len(members) / 2048)
        return (self.at(members[start::pools]) for start in range(pools))

    def sample(self, split: str, pools: int) -> Iterable[Batch]:
        if self.moved:
            return (self.draw(split, 2048, index) for index in range(pools))
        return self.in_place(split, 2048 * pools)


def _distance(region: np.ndarray, wraps: tuple[bool, ...]) -> np.ndarray:
    pads = [side // 2 * wrap for side, wrap in zip(region.shape, wraps, strict=True)]
    distance = distance_transform_edt(np.pad(~region, [(pad, pad) for pad in pads], "wrap"))
    return distance[tuple(slice(p, p + side) for p, side in zip(pads, region.shape, strict=True))]


def canonical_modes(stream: RegionDataModule) -> tuple[list[Tensor], list[Tensor], Tensor]:
    """Each region's mean, its projection on the canonical modes, and their correlations ρ.

    Validation chooses the ridge, which may grow with a site's distance from the other region, and
    gives ρ, so that a mode of noise counts for nothing.
    """

    def covariance(split: str) -> tuple[Tensor, Tensor, int]:
        rows = torch.cat([torch.cat([b["left"], b["right"]], 1) for b in stream.sample(split, 16)])
        return rows.mean(0), rows.double().T.cov(), len(rows)

    (mean, trained, _), (_, held_out, count) = covariance("train"), covariance("validation")
    each = len(mean) // sum(map(len, stream.distances))
    distance = trained.new_tensor(np.concatenate(stream.distances)).repeat_interleave(each)
    a, b = slice(each * len(stream.distances[0])), slice(each * len(stream.distances[0]), None)

    def modes(ridge: Tensor) -> tuple[list[Tensor], Tensor]:
        whole = trained + torch.diag(ridge * trained.diagonal() + 1e-9)
        left, right = (torch.linalg.cholesky(whole[k, k]).inverse().T for k in (a, b))
        u, _, v = torch.linalg.svd(left.T @ whole[a, b] @ right, full_matrices=False)
        found = [left @ u[:, :MODES], right @ v.T[:, :MODES]]
        for mode, k in zip(found, (a, b), strict=True):
            mode /= (mode * (held_out[k, k] @ mode)).sum(0).clamp(min=1e-6).sqrt()
        rho = (found[0] * (held_out[a, b] @ found[1])).sum(0).clamp(0, 0.9999)
        return found, (rho**2 - 2 * (1 - rho**2) / count).clamp(min=0).sqrt()

    ridges = [size * distance**power for size in (1e-6, 1e-4, 1e-2, 0.3) for power in (0, 6)]
    found, rho = min(map(modes, ridges), key=lambda fit: float(torch.log1p(-(fit[1] ** 2)).sum()))
    return [mean[a], mean[b]], [mode.float() for mode in found], rho.float()


class _Side(nn.Module):
    def __init__(self, mean: Tensor, modes: Tensor, rho: Tensor) -> None:
        super().__init__()
        self.mean, self.modes, self.rho = nn.Buffer(mean), nn.Buffer(modes), nn.Buffer(rho)
        last = nn.Linear(WIDTH, len(rho) + SPARE + 1)
        with torch.no_grad():
            last.weight[: len(rho) + 1] = last.bias[:] = 0
        first = nn.Linear(sum(modes.shape), WIDTH)
        self.layers = nn.Sequential(first, nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU(), last)

    def forward(self, region: Tensor) -> tuple[Tensor, Tensor]:
        """The vector to be multiplied by the other side's, and this side's own term."""
        x, rho = region - self.mean, self.rho
        z = x @ self.modes
        change, own, spare = self.layers(torch.cat([x, z], 1)).split([len(rho), 1, SPARE], 1)
        u = z * (rho / (1 - rho**2)).sqrt() + change
        return torch.cat([u, spare], 1), own - (rho * u**2).sum(1, keepdim=True) / 2


class RegionCritic(nn.Module):
    """f = u(A)·v(B) + g(A) + h(B). It starts as the critic that is exact for a Gaussian field:
    f = Σ [ρ x y − ρ² (x² + y²) / 2] / (1 − ρ²), over the canonical modes x of A and y of B."""

    def __init__(self, means: list[Tensor], modes: list[Tensor], rho: Tensor) -> None:
        super().__init__()
        self.left, self.right = (_Side(*each, rho) for each in zip(means, modes, strict=True))

    def embed(self, left: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
        (u, g), (v, h) = self.left(left), self.right(right)
        return torch.cat([u, g, torch.ones_like(g)], 1), torch.cat([v, torch.ones_like(h), h], 1)


class RegionModule(BoundModule):
    """Raises the InfoNCE bound on the information between the regions."""

    def objective(self, batch: Batch) -> tuple[Tensor, Tensor]:
        bound, information = infonce(*pair_scores(self.network, batch, 0))
        return -bound, information


def measure_regions(critic: nn.Module, batches: Iterable[Batch], groups: int) -> Measurement:
    """I ≥ ⟨f⟩_joint − ln⟨e^f⟩_marginal. The second term needs about e^(2I) marginal pairs."""
    sums, top = np.zeros((4, groups)), None
    for batch in batches:
        joint, (scores,), (marginal,) = pair_scores(critic, batch, 0)
        top = joint.max() if top is None else top  # min(f, top) is safe from a stray score.
        weights = (scores - top).clamp_(-60, 0).exp_().mul_(marginal)
        terms = (joint - top).clamp(max=0), torch.ones_like(joint), weights.sum(0) + weights.sum(1)
        group = batch["group"].cpu().numpy()
        for row, term in zip(sums, (*terms, 2 * marginal.sum(0)), strict=True):
            row += np.bincount(group, term.cpu().numpy(), groups)
    (mean, influence), (normaliser, of_pairs) = group_mean(*sums[:2]), group_mean(*sums[2:])
    value, ceiling = mean - math.log(normaliser), math.log(sums[3].sum() / 2) / 2 - 1
    influence = influence - 2 * of_pairs / normaliser  # A snapshot is on either side of a pair.
    status = "trained" if value < ceiling else "unresolved"
    return Measurement(min(value, ceiling), influence.tolist(), status)


def bound_regions(ensemble: Ensemble, masks: Masks, context: Context) -> tuple[Measurement, int]:
    """The bound, and the most sites of a region that it sees.

    One critic learns from the regions where they lie, and one from all their shifts. Validation,
    in place, chooses between them.
    """
    ladder, seed, device = context.settings.ladder, context.seed, context.device

    def train(stream: RegionDataModule) -> Measurement:
        def build() -> RegionModule:
            return RegionModule(RegionCritic(*canonical_modes(stream)), ladder, ladder.steps)

        copies = max(1, stream.shifts / 4) if stream.moved else 1
        reuse = ladder.steps * ladder.batch_size / len(ensemble.splits.train) / copies
        name = "regions_shifted" if stream.moved else "regions"
        stage = Stage(name, build, stream, partial(_measure, stream), reuse)
        return run_stage(stage, context)[0]

    with context.torch_state(heavy=True):
        streams = [RegionDataModule(ensemble, masks, each, seed, device) for each in (False, True)]
        shifts = streams[1].shifts > 1 and ensemble.masks is None
        best = max(map(train, streams[: 1 + shifts]), key=lambda each: each.details["in_place"])
    return best, max(map(len, streams[0].places))


def _measure(
    stream: RegionDataModule, module: BoundModule, split: str, effort: float
) -> Measurement:
    """The shifts serve too, unless the regions score otherwise in place, as they do where the
    lattice is not uniform."""
    bound = partial(measure_regions, module.network, groups=stream.splits.groups)
    found = bound(stream.sample(split, math.ceil(16 * effort)))
    if effort < 1:
        return found
    there = bound(stream.in_place(split)) if stream.moved else found
    change, noise = difference(there, found)
    found = found if abs(change) < 3 * stream.splits.inflation * noise else there
    score = module.pooled([*map(module.score, stream.in_place("validation", 2**13))])
    return replace(found, details={"in_place": score})
