"""Coded sites in torch: read on the device through their symmetries, and made network inputs."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from mice.lattice.ensemble import Ensemble
from mice.lattice.sites import Sites
from mice.lattice.sites.channels import from_records


def take(values: Tensor, index: Tensor) -> Tensor:
    """As `Tensor.take`, which is several times slower on a CPU."""
    return values.flatten().index_select(0, index.flatten()).view(index.shape)


def as_tensor(values: np.ndarray, device: torch.device | None = None) -> Tensor:
    """Coded snapshots, with any channels on a last axis."""
    values = from_records(values)
    return torch.as_tensor(values if values.flags.writeable else values.copy(), device=device)


class DeviceLattice:
    """The snapshots as one flat tensor, and the tables that turn coordinates into its indices."""

    def __init__(self, ensemble: Ensemble, device: torch.device) -> None:
        self.ensemble, self.device = ensemble, device
        self.values = as_tensor(ensemble.values, device).flatten(0, len(ensemble.sides))
        self.volume, self.moves = math.prod(ensemble.sides), len(ensemble.symmetries.moves)
        self.training_sites = ensemble.training_sites
        self.offsets = [self._offsets(axis) for axis in range(len(ensemble.sides))]
        self._plain: dict[tuple[str, tuple[int, ...]], np.ndarray] = {}
        self._moved: dict[tuple[str, tuple[int, ...]], np.ndarray] = {}

    def _offsets(self, axis: int) -> Tensor:
        """Shape (moves, 2 × side): what a coordinate along `axis` adds to a site's index.

        Two periods are listed, so that a crop may run over the edge with no modulo.
        """
        sides, rows = self.ensemble.sides, []
        position = torch.arange(2 * sides[axis]) % sides[axis]
        for order, reversals in self.ensemble.symmetries.moves:
            stride = math.prod(sides[order[axis] + 1 :])
            rows.append(stride * (sides[axis] - 1 - position if reversals[axis] else position))
        return torch.stack(rows).to(self.device)

    def read(self, index: Tensor, random: Tensor) -> Tensor:
        """The sites at `index` (N, K), each row after its own random flip and rotation."""
        sites, declared = self.ensemble.sites, self.ensemble.symmetries
        values = self.values.index_select(0, index.flatten()).unflatten(0, index.shape)
        return sites.shuffled(values, random[:, None], declared.flip, declared.rotation)

    def mean_product(self, split: str, offset: tuple[int, ...]) -> np.ndarray:
        """Of two sites of a periodic box, over all positions and moves, in each group."""
        if (split, offset) not in self._moved:
            steps = []
            for order, reversals in self.ensemble.symmetries.moves:
                step = np.zeros(len(offset), int)
                step[list(order)] = np.where(reversals, -1, 1) * offset
                steps.append(max(tuple(step.tolist()), tuple((-step).tolist())))
            self._moved[split, offset] = np.mean([self._at(split, step) for step in steps], axis=0)
        return self._moved[split, offset]

    def _at(self, split: str, step: tuple[int, ...]) -> np.ndarray:
        if (split, step) not in self._plain:
            splits, sides = self.ensemble.splits, self.ensemble.sides
            members, means = getattr(splits, split), []
            size = max(1, 2**18 // self.volume)
            for part in torch.as_tensor(members, device=self.device).split(size):
                values = self.values.unflatten(0, (-1, *sides))[part]
                moved = values.roll(step, tuple(range(1, 1 + len(sides))))
                means.append(self.ensemble.sites.product(values, moved).flatten(1).mean(1))
            group = splits.group[members]
            sums = np.bincount(group, torch.cat(means).cpu().numpy(), splits.groups)
            self._plain[split, step] = sums / np.bincount(group, minlength=splits.groups).clip(1)
        return self._plain[split, step]


def constant(table: Tensor) -> Tensor:
    """As a module's attribute, it follows the module to its device and is in no checkpoint."""
    return nn.Buffer(table, persistent=False)


class Encoding(nn.Module):
    """Sites relative to a reference site, so that symmetry is built in. It holds whatever tables
    their kind needs, among one network's weights."""

    def __init__(self, sites: Sites) -> None:
        super().__init__()
        self.sites, (waves, change) = sites, sites.tables()
        self.waves = None if waves is None else constant(waves)
        self.change = None if change is None else nn.Parameter(change)

    @property
    def table(self) -> Tensor | None:
        return self.waves if self.change is None or self.waves is None else self.waves + self.change

    def vector(self, values: Tensor) -> Tensor:
        return self.sites.vector(values, self.table)

    def inputs(self, window: Tensor, reference: Tensor, mask: Tensor | None) -> list[Tensor]:
        """Of windows (..., K), zeroed where `mask` is, and of their references (..., 1)."""
        inputs = self.sites.relative(window, reference, self.waves)
        if mask is not None:
            inputs = [each * mask.tile(each.shape[-1] // mask.shape[-1]) for each in inputs]
        return [*inputs, self.sites.own_inputs(reference, self.table)] if self.sites.own else inputs
