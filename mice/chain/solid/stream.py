"""The solid chain's data module: which sites are alike, and the earlier ones that predict each."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from mice.frame import Frame
from mice.particles.lattice_sites import LatticeSites
from mice.particles.neighbours import grid_of, nearest_points, neighbours
from mice.particles.splits import SplitFrames
from mice.training.stream import Batch, Stream, scatter

SWEEP = np.array([0.3090, 1.0, 0.0557]) / 1.0482
"""Along no lattice's axis, so that of two sites one is always behind the other."""

TOLERANCE, MOST_CLASSES, MOST_SITES = 0.2, 32, 3000

NAMED = 12  # The network is told the species of so many of the earlier sites.


@dataclass(frozen=True, eq=False)
class Template:
    """Sites that share one predictor."""

    share: float  # Of all sites. `sites` may be a sample of them.
    sites: np.ndarray
    turns: np.ndarray  # (views, 3, 3): the symmetries of a site's pattern, the identity first.
    context: np.ndarray  # (sites, views, K): the earlier sites, nearest first; −1 if missing.
    bonds: np.ndarray | None = None  # (sites, K, 3): directions to those, if they vary by site.


def find_templates(sites: Frame, dim: int, count: int) -> list[Template]:
    """One for each class of sites that translations map onto each other; failing that, for each
    species."""
    reach = min(sites.widths[:dim].min() / 2.05, 3.6 if dim == 3 else 7)
    grid = grid_of(sites, 1.0)

    def at(places: np.ndarray) -> np.ndarray:
        inside = np.where(sites.periodic, places.reshape(-1, 3) @ np.linalg.inv(sites.cell) % 1, 0)
        return nearest_points(grid, inside @ sites.cell, TOLERANCE)[0].reshape(places.shape[:-1])

    classes = _classes(sites, at, reach)
    if classes is None:
        classes = _classes(replace(sites, arrays={"species": 0 * sites.species}), at, reach)
    labels, templates = sites.species if classes is None else classes, []
    for label in np.unique(labels[labels >= 0]):
        members = np.flatnonzero(labels == label)
        share = len(members) / np.sum(labels >= 0)
        members = members[:: 1 + len(sites) // MOST_SITES]
        found = neighbours(sites, reach, members)
        around = np.split(found.vectors.astype(float), found.starts[1:-1])
        if classes is None:
            bonds = np.array([_behind(each, count // 2) for each in around])
            context = np.where(bonds.any(-1), at(sites.positions[members, None] + bonds), -1)
            bonds /= np.linalg.norm(bonds, axis=-1, keepdims=True).clip(1e-9)
            templates.append(Template(share, members, np.eye(3)[None], context[:, None], bonds))
            continue
        # Averaged over the class, an offset and its opposite agree exactly on which is behind.
        pattern, places = max(around, key=len), sites.positions[members, None]
        partners = at(places + pattern)
        apart = (sites.positions[partners] - places - pattern) @ np.linalg.inv(sites.cell)
        errors = (apart - np.round(apart)) @ sites.cell * (partners >= 0)[..., None]
        pattern = pattern + errors.sum(0) / (partners >= 0).sum(0).clip(1)[:, None]
        usual = (partners >= 0).mean(0) > 0.5
        kinds = np.where(partners >= 0, labels[partners], -1).max(0)
        species = np.array([sites.species[np.argmax(labels == kind)] for kind in kinds[usual]])
        turns = _turns(pattern[usual], species * (len(np.unique(sites.species[members])) == 1), dim)
        offsets = _behind(pattern[usual], count)
        context = np.empty((len(members), len(turns), count), np.int32)
        for view, turn in enumerate(turns):
            context[:, view] = np.where(offsets.any(-1), at(places + offsets @ turn.T), -1)
        templates.append(Template(share, members, turns, context))
    return templates


def _behind(offsets: np.ndarray, count: int) -> np.ndarray:
    """Padded with zeros. The frontier tells more than what lies deep behind it."""
    depth = -offsets @ SWEEP
    cost = np.linalg.norm(offsets, axis=1) + 0.5 * depth
    chosen = offsets[depth > 0][np.argsort(cost[depth > 0])[:count]]
    return np.pad(chosen, [(0, count - len(chosen)), (0, 0)])


def _classes(sites: Frame, at: Callable[..., np.ndarray], reach: float) -> np.ndarray | None:
    """A label for each site: −1 for the odd ones about a defect. None if it is no crystal."""
    sample, links = np.arange(0, len(sites), 1 + len(sites) // 200), []
    steps = neighbours(sites, max(reach, 2.5), np.array([0, len(sites) // 2])).vectors.astype(float)
    for step in steps[np.argsort(np.linalg.norm(steps, axis=1))]:
        image = at(sites.positions[sample] + step)
        if np.mean((image >= 0) & (sites.species[image] == sites.species[sample])) > 0.9:
            links.append(at(sites.positions + step).astype(np.int32))
            if len(links) == 60:
                break
    if not links:
        return None
    source = np.tile(np.arange(len(sites), dtype=np.int32), len(links))
    target = np.concatenate(links)
    alike = (target >= 0) & (sites.species[source] == sites.species[target])
    ends = source[alike], target[alike]
    graph = coo_array((np.ones(alike.sum(), bool), ends), (len(sites),) * 2)
    labels = connected_components(graph, directed=False)[1]
    labels = np.where(np.bincount(labels)[labels] >= 4, labels, -1)
    few = len(np.unique(labels)) <= MOST_CLASSES and np.mean(labels < 0) < 0.02
    return labels if few else None


def _turns(pattern: np.ndarray, species: np.ndarray, dim: int) -> np.ndarray:
    """Those that take `dim` short, independent offsets to others with the same lengths and angles,
    and keep the nearer part of the pattern."""
    order = np.argsort(np.linalg.norm(pattern, axis=1))
    pattern, species = pattern[order, :dim], species[order]
    near, found = pattern[: min(26, len(pattern) // 2)], [np.eye(dim)]
    bases = (list(each) for each in itertools.combinations(range(len(near)), dim))
    basis = next((near[each] for each in bases if abs(np.linalg.det(near[each])) > 0.25), None)
    if basis is None:
        return np.eye(3)[None]
    lengths = np.linalg.norm(pattern, axis=1)
    choices = [pattern[abs(lengths - np.linalg.norm(each)) < 0.01] for each in basis]
    for image in map(np.array, itertools.product(*choices)):
        if np.abs(image @ image.T - basis @ basis.T).max() > 0.02:
            continue
        left, _, right = np.linalg.svd(np.linalg.solve(basis, image).T)
        apart = np.linalg.norm((near @ (left @ right).T)[:, None] - pattern, axis=-1)
        keeps = apart.min(1).max() < 0.03 and all(species[apart.argmin(1)] == species[: len(near)])
        if keeps and np.abs(left @ right - found[0]).max() > 0.1:
            found.append(left @ right)
    turns = np.tile(np.eye(3), (len(found), 1, 1))
    turns[:, :dim, :dim] = found
    return turns


class DisplacementDataModule(Stream):
    """Each tensor of a batch is (classes, rows, ...), with as many rows for each class of sites.

    Training also sees each site through the symmetries of its pattern, while `augments` is true.
    """

    validation_size, augments = 16384, True

    def __init__(
        self, data: SplitFrames, lattice: LatticeSites, count: int, seed: int, device: torch.device
    ) -> None:
        super().__init__(data.splits, seed, device)
        self.dim = dim = data.frames.dim
        templates = find_templates(lattice.sites, dim, count)
        self.is_crystal = templates[0].bonds is None

        def tensor(array: np.ndarray | list[float]) -> Tensor:
            found = self.tensor(array)
            return found.float() if found.is_floating_point() else found

        # A last site that never moves, and has no species, stands for those that are missing.
        self.moves = tensor(np.pad(lattice.displacements[..., :dim], [(0, 0), (0, 1), (0, 0)]))
        self.held, species = tensor(lattice.holder >= 0), lattice.sites.species
        kinds = species.max() + 1 if species.any() else 0
        self.species = tensor(1.0 * (np.append(species, -1)[:, None] == np.arange(kinds)))
        self.shares = tensor([each.share for each in templates])
        self.tables = []
        for each in templates:
            turns, context = each.turns[:, :dim, :dim], each.context
            bonds = None if each.bonds is None else tensor(each.bonds[..., :dim])
            self.tables.append((tensor(each.sites), tensor(turns), tensor(context), bonds))

    @property
    def views(self) -> int:
        return len(self.tables[0][1]) if self.augments else 1

    def samples(self, split: str) -> int:
        """Sites, in all the frames of a split, as if every class were the largest."""
        return len(self.members[split]) * len(self.tables) * max(len(t[0]) for t in self.tables)

    def draw(self, split: str, size: int, index: int) -> Batch:
        rows, members, classes = max(16, size // len(self.tables)), self.members[split], []
        random = self.integers(split, index, 2, rows)
        for sites, turns, context, bonds in self.tables:
            count, view = len(members) * len(sites), 0 * random[1]
            turn = scatter(index * rows + torch.arange(rows, device=self.device), count)
            if split == "train":
                turn, view = random[0] % count, random[1] % len(turns) * self.augments
            frame, which = members[turn % len(members)], turn // len(members)
            around = torch.cat([sites[which, None], context[which, view]], 1)
            moves = self.moves[frame[:, None], around] @ turns[view]
            earlier = moves[:, 1:]
            if bonds is not None:
                along = (earlier * bonds[which]).sum(-1, keepdim=True)
                earlier = torch.cat([earlier, along * bonds[which]], -1)
            batch = {"target": moves[:, 0], "context": earlier.flatten(1)}
            batch["species"] = self.species[around[:, : NAMED + 1]].flatten(1)
            batch["held"] = self.held[frame, around[:, 0]].float()
            classes.append(batch | {"group": self.group[frame]})
        return {key: torch.stack([each[key] for each in classes]) for key in classes[0]}
