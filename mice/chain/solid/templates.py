"""Which sites of a solid are alike, and which earlier sites each one is predicted from."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from mice.frame import Frame
from mice.particles.neighbours import grid_of, nearest_points, neighbours

SWEEP = np.array([0.3090, 1.0, 0.0557]) / 1.0482
"""Along no lattice's axis, so that of two sites one is always behind the other."""

TOLERANCE, MOST_CLASSES, MOST_SITES = 0.2, 32, 3000


@dataclass(frozen=True, eq=False)
class Template:
    """Sites that share one predictor.

    Attributes:
        share: Of all sites. `sites` may be a sample of them.
        turns: (views, 3, 3): the rotations and mirrors that map the pattern about a site onto
            itself, the identity first.
        context: (sites, views, K): the earlier sites, nearest first, or −1 for one that is missing.
        bonds: (sites, K, 3): the directions to those, where they differ from site to site.
    """

    share: float
    sites: np.ndarray
    turns: np.ndarray
    context: np.ndarray
    bonds: np.ndarray | None = None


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
        share, members = (
            len(members) / np.sum(labels >= 0),
            members[:: 1 + len(sites) // MOST_SITES],
        )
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
        context = at(places[:, None] + offsets @ turns.swapaxes(1, 2))
        templates.append(Template(share, members, turns, np.where(offsets.any(-1), context, -1)))
    return templates


def _behind(offsets: np.ndarray, count: int) -> np.ndarray:
    """Padded with zeros. The frontier tells more than what lies deep behind it."""
    depth = -offsets @ SWEEP
    cost = np.linalg.norm(offsets, axis=1) + 0.5 * depth
    chosen = offsets[depth > 0][np.argsort(cost[depth > 0])[:count]]
    return np.pad(chosen, [(0, count - len(chosen)), (0, 0)])


def _classes(
    sites: Frame, at: Callable[[np.ndarray], np.ndarray], reach: float
) -> np.ndarray | None:
    """A label for each site: −1 for the odd ones about a defect. None if it is no crystal."""
    sample, links = np.arange(0, len(sites), 1 + len(sites) // 200), []
    steps = neighbours(sites, max(reach, 2.5), np.array([0, len(sites) // 2])).vectors.astype(float)
    for step in steps[np.argsort(np.linalg.norm(steps, axis=1))]:
        image = at(sites.positions[sample] + step)
        if np.mean((image >= 0) & (sites.species[image] == sites.species[sample])) > 0.9:
            links.append(at(sites.positions + step))
            if len(links) == 60:
                break
    if not links:
        return None
    source, target = np.tile(np.arange(len(sites)), len(links)), np.concatenate(links)
    alike = (target >= 0) & (sites.species[source] == sites.species[target])
    graph = coo_array((np.ones(alike.sum()), (source[alike], target[alike])), (len(sites),) * 2)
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
    lengths = np.linalg.norm(pattern, axis=1)
    choices = (
        [] if basis is None else [pattern[abs(lengths - np.linalg.norm(v)) < 0.01] for v in basis]
    )
    for image in map(np.array, itertools.product(*choices) if choices else ()):
        assert basis is not None
        if np.abs(image @ image.T - basis @ basis.T).max() > 0.02:
            continue
        left, _, right = np.linalg.svd(np.linalg.solve(basis, image).T)
        apart = np.linalg.norm((near @ (left @ right).T)[:, None] - pattern, axis=-1)
        keeps = apart.min(1).max() < 0.03 and np.all(
            species[apart.argmin(1)] == species[: len(near)]
        )
        if keeps and np.abs(left @ right - found[0]).max() > 0.1:
            found.append(left @ right)
    turns = np.tile(np.eye(3), (len(found), 1, 1))
    turns[:, :dim, :dim] = found
    return turns
