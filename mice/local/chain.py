"""The deep chain on a fold of whole snapshots, told more than the sites before each site."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mice.chain.sites.deep import DeepModel, deepened
from mice.chain.sites.deep_module import GridModule
from mice.lattice.device import as_tensor
from mice.lattice.ensemble import Box
from mice.local.field import Field, as_features
from mice.statistics import error_model
from mice.statistics.measurement import Measurement, trained_mean
from mice.statistics.splits import FEW, Splits
from mice.training.stage import Stage, run_stage
from mice.training.stream import SPLITS, Batch, Stream
from mice.training.workspace import Context

LAYERS, CONTEXT = 4, 24  # Where `chain.layers` is auto; and the most sites in the window.
GROUPS = 40
CROP, TILE, REACH = (512, 32, 12), (64, 8, 4), (12, 3.2, 2)
"""By the number of axes: the side of a crop that is trained on, and of a tile of a single image;
and how far around a site the other field is seen."""

WAVES, HALO, CHUNK = 6, 12, 2**14
"""The cosines that tell the time and each coordinate. The margin of an evaluated crop, and about
how many sites are evaluated at once."""


def groups_of(field: Field) -> tuple[np.ndarray, np.ndarray]:
    """A site's group is the sum of its snapshot's and its place's. Even and odd groups alternate:
    as stretches of the run or, if the snapshots are few, as the tiles of a chessboard."""
    count, sides = len(field.values), field.mask.shape
    if count >= FEW:
        return np.arange(count) * min(count, GROUPS) // count, np.zeros(sides, int)
    tiles = np.indices(sides) // TILE[len(sides) - 1]
    tile = np.ravel_multi_index(tuple(tiles), tiles.reshape(len(sides), -1).max(1) + 1)
    pair = np.random.default_rng(0).permutation(tile.max() + 1) % (GROUPS // 2)
    return np.zeros(count, int), 2 * pair[tile] + tiles.sum(0) % 2


class FoldDataModule(Stream):
    """Holds out the groups whose number is `fold[0]` modulo `fold[1]`, and learns from the others.

    Each site is told (`side`) its time and its place, the order in which the sites are visited,
    what other snapshots show at that place, and any `other` field around it.
    """

    orders = 2  # Training takes a raster order and its reverse in turn, unless this is 1.
    other: Field | None = None

    def __init__(self, field: Field, fold: Sequence[int], seed: int, device: torch.device) -> None:
        when, where = groups_of(field)
        number, snapshots = np.arange(GROUPS), np.arange(len(when))
        role = np.where(number % fold[1] == fold[0], 2, number // 2 % 5 == 2)
        members = [snapshots[(role[when] == k) | (len(when) < FEW)] for k in range(3)]
        splits = Splits(members[0], members[1], members[2], when, snapshots, 0, 1.0, len(when))
        super().__init__(splits, seed, device)
        self.field, self.range = field, partial(torch.arange, device=device)
        sides, axes, crop = field.mask.shape, field.mask.ndim, CROP[field.mask.ndim - 1]
        self.crop = tuple(side if side <= 1.4 * crop else crop for side in sides)
        self.values = as_tensor(field.values).to(device).flatten(0, axes)
        self.strides = self.tensor([math.prod(sides[axis + 1 :]) for axis in range(axes)])
        self.role, self.sides, self.wraps = map(self.tensor, (role, sides, field.wraps))
        self.where, self.present = self.tensor(where.ravel()), self.tensor(field.mask.ravel())
        self.validation_size = min(2**15, math.ceil(field.values.size / 4))
        self.usual = self._usual(splits.train)

    def show(self, other: Field) -> None:
        sides, radius = other.mask.shape, REACH[other.mask.ndim - 1]
        self.other, self.others = other, as_tensor(other.values, self.device).flatten(0, len(sides))
        reach = [min(int(radius), side - 1) for side in sides]
        near = itertools.product(*(range(-each, each + 1) for each in reach))
        self.offsets = self.sides.new_tensor([each for each in near if math.hypot(*each) <= radius])
        # Far sites matter less, so their weights start smaller and pick up less noise.
        self.gains = 1 / self.offsets.square().sum(1).clamp(min=1)

    @property
    def training_sites(self) -> float:
        share = float((self.role == 0).float().mean()) if len(self.group) < FEW else 1
        return share * len(self.splits.train) * int(self.field.mask.sum()) / self.field.inefficiency

    def _usual(self, train: np.ndarray) -> Tensor:
        """Means of each site and its bonds, (3, orders, places, features), which show disorder.

        The first two are each over half of the training snapshots, and are shown to the other half,
        which so learns how far to trust them. The third is over both.
        """
        shape, axes, found = self.field.mask.shape, self.field.mask.ndim, []
        if len(train) < 2 * FEW:
            return torch.zeros(3, 2, len(self.present), 0, device=self.device)
        for half in (1, 0):
            chosen = train[self.splits.group[train] // 2 % 2 == half]
            chosen = chosen[:: len(chosen) * len(self.present) // 2**23 + 1]
            x = as_features(self.field.sites, self.values.unflatten(0, (-1, *shape))[chosen])
            x, both = x[..., :4] * self.present.view(*shape, 1), []
            for way in (1, -1):
                bonds = [(x * x.roll(way, 1 + a)).mean((0, -1))[..., None] for a in range(axes)]
                both.append(torch.cat([x.mean(0), x.square().mean(0), *bonds], -1).flatten(0, -2))
            found.append(torch.stack(both))
        usual = torch.stack([*found, (found[0] + found[1]) / 2])
        return usual - usual[:, :, self.present].mean((0, 1, 2))

    def draw(self, split: str, size: int, index: int, orders: int = 0) -> Batch:
        """Crops of about `size` sites in all, of which those of the split's groups count."""
        count = max(1, size // math.prod(self.crop))
        crop = self.tensor(self.crop)
        random = self.integers(split, index, 1 + len(crop), count)
        # An open edge is met as often as any other place.
        inside = (random[1:].T % self.sides - crop // 2).clamp(min=0).minimum(self.sides - crop)
        corner = torch.where(self.wraps & (crop < self.sides), random[1:].T % self.sides, inside)
        backward = (self.range(count) + index) % (orders or self.orders)
        batch = self.at(self.choose(split, count, index, random[0]), backward, corner, self.crop)
        own = self.role[batch["group"]] == SPLITS.index(split)
        return batch | {"counts": batch["present"] & own}

    def at(self, snapshots: Tensor, backward: Tensor, corner: Tensor, crop: Sequence[int]) -> Batch:
        """Crops (batch, *crop) of snapshots, which are first reversed if `backward`."""
        grid = torch.stack(torch.meshgrid(*map(self.range, crop), indexing="ij"), -1)
        when, way = (each.view(-1, *[1] * len(crop)) for each in (snapshots, backward))
        position = (grid + corner.view(*when.shape, -1)) % self.sides
        position = torch.where(way[..., None] > 0, self.sides - 1 - position, position)
        place, volume = (position * self.strides).sum(-1), len(self.present)
        group = self.group[when] + self.where[place]
        time = ((when + 0.5) / len(self.group)).expand_as(place)[..., None]
        phases = torch.cat([time, (position + 0.5) / self.sides], -1)
        k = self.range(WAVES) + 1
        half = torch.where(self.role[group] == 0, group // 2 % 2, 2)
        side = [
            ((math.pi * k * phases[..., None]).cos() / k.sqrt()).flatten(-2),
            way.expand_as(place)[..., None] - 0.5,
            torch.cat([position == 0, position == self.sides - 1], -1),
            self.usual[half, way, place],
        ]
        if self.other is not None:
            near = position[..., None, :] + self.offsets
            around = (near % self.sides * self.strides).sum(-1)
            seen = (self.wraps | ((near >= 0) & (near < self.sides))).all(-1) & self.present[around]
            features = as_features(self.other.sites, self.others[when[..., None] * volume + around])
            side.append((features[..., :4] * (seen * self.gains)[..., None]).flatten(-2))
            side.append(features[..., len(self.offsets) // 2, 4:])
        batch = {"values": self.values[when * volume + place], "side": torch.cat(side, -1)}
        batch |= {"present": self.present[place], "corner": corner}
        return batch | {"group": group, "index": when * volume + place}

    def sweep(self, snapshots: np.ndarray, backward: int) -> Iterator[tuple[Batch, Any]]:
        """Every place of these snapshots once: crops, and the part of each within its margins."""
        sides = self.field.mask.shape
        most = int((8 * CHUNK) ** (1 / len(sides)))
        for spans in itertools.product(*map(partial(_spans, most), sides, self.field.wraps)):
            corner, crop, kept = zip(*spans, strict=True)
            size = max(1, CHUNK // math.prod(crop))
            for start in range(0, len(snapshots), size):
                part = self.tensor(snapshots[start : start + size])
                corners = part.new_tensor(corner).expand(len(part), -1)
                yield self.at(part, part * 0 + backward, corners, crop), (slice(None), *kept)


def _spans(most: int, side: int, wrap: bool) -> Iterator[tuple[int, int, slice]]:
    """Along one axis: each crop's start, its length, and what lies within its margins."""
    halo = HALO * (side > most)
    for start in range(0, side, most):
        length = min(most, side - start)
        before = halo if wrap else min(halo, start)
        after = halo if wrap else min(halo, side - start - length)
        yield start - before, before + length + after, slice(before, before + length)


class Fold:
    """A network that is trained on a stream's fold, and what that training has left."""

    def __init__(self, name: str, stream: FoldDataModule, context: Context) -> None:
        self.stream, field, asked = stream, stream.field, context.settings.chain
        steps, batch = asked.steps * field.sites.effort / 2.5, min(2 * asked.batch_size, 16384)
        chain = replace(deepened(asked, LAYERS, steps, batch), context=min(asked.context, CONTEXT))

        def build() -> GridModule:
            side = stream.draw("train", 1, 0)["side"].shape[-1]
            model = DeepModel(field.sites, Box(field.mask.shape, field.wraps), chain, side)
            return GridModule(model, chain, chain.steps)

        reuse = chain.steps * batch / stream.training_sites
        stage = Stage(name, build, stream, self._measure, reuse)
        measured, weights = run_stage(stage, context)
        self.network = build().network.to(stream.device).eval()
        self.network.load_state_dict(weights)
        self.unfinished = measured.unfinished
        self.overfit = max(measured.overfit, error_model.FITTED / 2 / stream.training_sites)

    def _measure(self, module: GridModule, split: str, effort: float) -> Measurement:
        sums = np.zeros((2, GROUPS))
        for index in range(math.ceil(4 * effort)):
            batch = self.stream.draw(split, self.stream.validation_size, index, orders=1)
            group, counts = batch["group"].cpu().ravel(), batch["counts"]
            terms = module.network(batch) * counts, counts
            sums += [np.bincount(group, each.cpu().ravel(), GROUPS) for each in terms]
        return trained_mean(*sums)

    @torch.no_grad()
    def add_surprise(self, total: np.ndarray, when: np.ndarray, order: int, every: bool) -> None:
        """Add −ln p to the snapshots `when` of `total`, at the held-out sites or at `every` one."""
        for batch, kept in self.stream.sweep(when, order):
            wanted = (self.stream.role[batch["group"][kept]] == 2) | every
            index, log_p = batch["index"][kept][wanted], self.network(batch)[kept][wanted]
            total.reshape(-1)[index.cpu().numpy()] -= log_p.cpu().numpy()
