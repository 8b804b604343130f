"""The chain's data module on a lattice: a site, and the sites that come before it."""

import itertools
import math

import numpy as np
import torch

from mice.lattice.ensemble import Ensemble
from mice.training.device import DeviceLattice
from mice.training.stream import Batch, Stream, derive_seed, random_integers, scatter

LARGE = 3000
"""A periodic box of this many sites is read as an infinite lattice."""


def context_offsets(sides: tuple[int, ...], count: int) -> np.ndarray:
    """The `count` offsets before a site in raster order that tell most about it, best first.

    With short-range forces, what matters is the frontier of the visited sites: the row or plane
    just behind, out to a long way. So distance from the frontier costs more than distance on it.
    """
    reach = [min(side - 1, math.ceil((4 * count) ** (1 / len(sides)))) for side in sides]
    grid = itertools.product(*(range(-r, r + 1) for r in reach))
    offsets = np.array([offset for offset in grid if offset < (0,) * len(sides)])
    behind = np.array([tuple(offset[1:]) < (0,) * (len(sides) - 1) for offset in offsets])
    depth = -offsets[:, 0] - ~behind
    cost = np.linalg.norm(offsets, axis=1) + 3.0 * depth
    return offsets[np.argsort(cost, kind="stable")[: count if len(sides) > 1 else count // 2 + 1]]


class ContextDataModule(Stream):
    """Streams sites (`target`) with their earlier neighbours (`context`).

    In a small or open box, `mask` hides what lies outside or is not yet visited, and the context
    also looks ahead, where a periodic box has come round to visited sites. The mean of −ln p then
    bounds the entropy of the box itself. `inner` marks the sites that are clear of the edges.
    """

    validation_size = 32768

    def __init__(self, lattice: DeviceLattice, count: int, seed: int) -> None:
        ensemble = lattice.ensemble
        super().__init__(ensemble.splits, seed, lattice.device)
        self.lattice, sides, wraps = lattice, ensemble.sides, ensemble.wraps
        past = context_offsets(sides, count)
        fits = np.all(2 * np.abs(past).max(axis=0) < sides)
        self.masked = not (all(wraps) and fits and lattice.volume >= LARGE)
        offsets = _with_future(past, ensemble) if self.masked else past
        before = [tuple(offset) < (0,) * len(offset) for offset in offsets]
        self.offsets, self.near = offsets, min(sum(before), 2 * len(sides))
        self.usual = torch.tensor(before, device=self.device)
        distant = np.any(np.abs(offsets) > np.maximum(1, np.array(sides) // 4), axis=1)
        self.distant = torch.as_tensor(distant, device=self.device)
        self.tables, self.ranks = [], []
        for axis, side in enumerate(sides):
            # Column 0 is the site itself.
            position = torch.arange(side)[:, None] + torch.tensor([0, *offsets[:, axis]])
            outside = (position != position % side) & (not wraps[axis])
            position = (position % side).to(self.device)
            self.tables.append(lattice.offsets[axis][:, position].flatten(0, 1))
            rank = (
                position * math.prod(sides[axis + 1 :]) + outside.to(self.device) * lattice.volume
            )
            self.ranks.append(rank)

    def draw(self, split: str, size: int, index: int) -> Batch:
        lattice, sides = self.lattice, self.lattice.ensemble.sides
        random = random_integers(derive_seed(self.seed, split, index), 4, size, self.device)
        if split == "train":
            pieces, place = self.pieces(split, size, index, random[0]), random[3] % lattice.volume
        else:
            pieces, place = self._sweep(split, size, index)
        move = random[1] % lattice.moves
        sites, rank = pieces[:, None] * lattice.volume, pieces.new_zeros(())
        for axis, side in enumerate(sides):
            along = place // math.prod(sides[axis + 1 :]) % side
            sites = sites + self.tables[axis].index_select(0, move * side + along)
            if self.masked:
                rank = rank + self.ranks[axis].index_select(0, along)
        values = lattice.read(sites, random[2])
        batch = {"target": values[:, 0], "context": values[:, 1:], "group": self.group[pieces]}
        if self.masked:
            batch["mask"] = rank[:, 1:] < rank[:, :1]
            batch["inner"] = ((batch["mask"] == self.usual) | self.distant).all(1)
        return batch

    def _sweep(self, split: str, size: int, index: int) -> tuple[torch.Tensor, torch.Tensor]:
        """Every site of every piece once before any twice, spread evenly at any stopping point."""
        members, volume = self.members[split], self.lattice.volume
        turn = torch.arange(index * size, (index + 1) * size, device=self.device)
        # Runs of sites from one piece keep the reads within the cache.
        run = math.gcd(volume, 64)
        visit, within = turn // run, turn % run
        piece, lap = visit % len(members), visit // len(members)
        place = scatter((lap + piece) * run + within, volume)
        return members[scatter(piece, len(members))], place


def _with_future(past: np.ndarray, ensemble: Ensemble) -> np.ndarray:
    """The past offsets, then their opposites where those can wrap, each site listed once."""
    sides, wraps = np.array(ensemble.sides), np.array(ensemble.wraps)
    future = [-offset for offset in past if np.any(wraps & (offset != 0))]
    distinct: dict[tuple[int, ...], np.ndarray] = {}
    for offset in [*past, *future]:
        distinct.setdefault(tuple(np.where(wraps, offset % sides, offset)), offset)
    distinct.pop((0,) * len(sides), None)
    return np.array(list(distinct.values()))
