"""The chain's data module on a lattice: a site, and the sites that come before it."""

import itertools
import math

import numpy as np
import torch
from torch import Tensor

from mice.lattice.device import DeviceLattice
from mice.lattice.ensemble import Shape
from mice.lattice.region import MOST_UNITS
from mice.training.stream import Batch, Stream, scatter

LARGE = 3000  # A periodic box of this many sites is read as an infinite lattice.


def remoteness(offsets: np.ndarray) -> np.ndarray:
    """How little the site at each offset tells.

    With short-range forces, what matters is the frontier of the visited sites: the row or plane
    just behind, out to a long way. So distance from the frontier costs more than distance on it.
    """
    behind = np.array([tuple(offset[1:]) < (0,) * (len(offset) - 1) for offset in offsets])
    return np.linalg.norm(offsets, axis=1) + 3.0 * np.abs(-offsets[:, 0] - ~behind)


def context_offsets(sides: Shape, count: int, masks: np.ndarray | None = None) -> np.ndarray:
    """The `count` offsets before a site in raster order that tell most about it, best first.

    Given `masks`, the nearest sites come first, and offsets that hardly ever join two come last.
    """
    reach = [min(side - 1, math.ceil((4 * count) ** (1 / len(sides)))) for side in sides]
    grid = itertools.product(*(range(-r, r + 1) for r in reach))
    offsets = np.array([offset for offset in grid if offset < (0,) * len(sides)])
    cost = remoteness(offsets)
    if masks is not None:
        axes = tuple(range(1, masks.ndim))
        joined = np.fft.ifftn(np.abs(np.fft.fftn(masks, axes=axes)) ** 2, axes=axes).real.sum(0)
        rare = 1000 * (joined[tuple(offsets.T)] < 0.01 * masks.sum())
        length = np.linalg.norm(offsets, axis=1) + rare
        cost = np.where(length < 1.42 * length.min(), length / length.min(), cost + 1) + rare
    return offsets[np.argsort(cost, kind="stable")[: count if len(sides) > 1 else count // 2 + 1]]


class ContextDataModule(Stream):
    """Streams sites (`target`) with their earlier neighbours (`context`).

    In a small or open box, `mask` hides what lies outside or is not yet visited, and the context
    also looks ahead, where a periodic box has come round to visited sites. The mean of −ln p then
    bounds the entropy of the box itself. `inner` marks the sites that are clear of the edges.
    `site` numbers the target among the sites of its tile, and `counts` is false for one that only
    fills up a tile with fewer sites than others. A `blind` stream hides the whole context.
    """

    validation_size = 32768

    def __init__(self, lattice: DeviceLattice, count: int, seed: int, blind: bool = False) -> None:
        ensemble = lattice.ensemble
        super().__init__(ensemble.splits, seed, lattice.device)
        self.lattice, sides, wraps = lattice, ensemble.sides, ensemble.wraps
        if sides == ensemble.box.shape and any(ensemble.box.undecided):
            wraps = ensemble.box.maybe_periodic  # The bound holds either way.
        units = len(sides) == 1 and not ensemble.homogeneous
        if units and sides[0] <= MOST_UNITS:
            count, wraps = 2 * MOST_UNITS, (False,)  # All the earlier sites, so nothing wraps.
        past = context_offsets(sides, count, ensemble.masks)
        fits = np.all(2 * np.abs(past).max(axis=0) < sides)
        large = all(ensemble.wraps) and fits and lattice.volume >= LARGE
        self.masked, self.blind = blind or not (large and ensemble.is_regular), blind
        offsets = _with_future(past, sides, wraps) if self.masked else past
        before = [tuple(offset) < (0,) * len(offset) for offset in offsets]
        self.offsets, self.near = offsets, min(sum(before), 2 * len(sides))
        distant = np.any(np.abs(offsets) > np.maximum(1, np.array(sides) // 4), axis=1)
        self.usual, self.distant = self.tensor(before), self.tensor(distant)
        self.tables, self.ranks = [], []
        for axis, side in enumerate(sides):
            # Column 0 is the site itself.
            position = torch.arange(side)[:, None] + torch.tensor([0, *offsets[:, axis]])
            outside = (position != position % side) & (not wraps[axis])
            position = (position % side).to(self.device)
            self.tables.append(lattice.offsets[axis][:, position].flatten(0, 1))
            rank = position * math.prod(sides[axis + 1 :])
            self.ranks.append(rank + outside.to(self.device) * lattice.volume)
        self.sites = lattice.volume
        if ensemble.masks is not None:
            places = [np.flatnonzero(mask) for mask in ensemble.masks]
            self.sites, tensor = max(map(len, places)), self.tensor
            self.present, self.filled = tensor(ensemble.masks.ravel()), tensor([*map(len, places)])
            self.places = tensor(np.array([np.resize(each, self.sites) for each in places]))
            self.mask_of = self.family % len(places)

    def draw(self, split: str, size: int, index: int) -> Batch:
        random = self.integers(split, index, 4, size)
        if split == "train":
            tiles, site = self.choose(split, size, index, random[0]), random[3] % self.sites
        else:
            tiles, site = self._sweep(split, size, index)
        return self.at(tiles, site, random[1], random[2])

    def at(self, tiles: Tensor, site: Tensor, move: Tensor, turn: Tensor) -> Batch:
        """These sites of these tiles, under the symmetries that two random integers draw."""
        lattice, sides = self.lattice, self.lattice.ensemble.sides
        region, move = lattice.ensemble.masks is not None, move % lattice.moves
        place = self.places[self.mask_of[tiles], site] if region else site
        sites, rank = tiles[:, None] * lattice.volume, tiles.new_zeros(())
        for axis, side in enumerate(sides):
            along = place // math.prod(sides[axis + 1 :]) % side
            sites = sites + self.tables[axis].index_select(0, move * side + along)
            if self.masked:
                rank = rank + self.ranks[axis].index_select(0, along)
        values = lattice.read(sites, turn)
        batch = {"target": values[:, 0], "context": values[:, 1:], "group": self.group[tiles]}
        if self.masked:
            batch["mask"] = (rank[:, 1:] < rank[:, :1]) & (not self.blind)
            batch["inner"] = ((batch["mask"] == self.usual) | self.distant).all(1)
            batch["site"] = site
        if region:
            which = self.mask_of[tiles]
            shift = (which - tiles)[:, None] * lattice.volume
            batch["mask"] &= self.present.take(sites[:, 1:] + shift)
            batch["counts"] = site < self.filled[which]
        return batch

    def _sweep(self, split: str, size: int, index: int) -> tuple[Tensor, Tensor]:
        """Every site of every tile once before any twice, spread evenly at any stopping point."""
        members, volume = self.members[split], self.sites
        turn = torch.arange(index * size, (index + 1) * size, device=self.device)
        # Runs of sites from one tile keep the reads within the cache.
        run = math.gcd(volume, 64)
        visit, within = turn // run, turn % run
        tile, lap = visit % len(members), visit // len(members)
        place = scatter((lap + tile) * run + within, volume)
        return members[scatter(tile, len(members))], place


def _with_future(past: np.ndarray, sides: tuple[int, ...], wraps: tuple[bool, ...]) -> np.ndarray:
    """The past offsets, then their opposites where those can wrap, each site listed once."""
    future = [-offset for offset in past if np.any(wraps & (offset != 0))]
    distinct: dict[tuple[int, ...], np.ndarray] = {}
    for offset in [*past, *future]:
        distinct.setdefault(tuple(np.where(wraps, offset % sides, offset)), offset)
    distinct.pop((0,) * len(sides), None)
    return np.array(list(distinct.values()))
