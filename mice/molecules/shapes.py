"""The kinds of molecule: their mean shapes, and which of their sites are alike."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

ALIKE = 0.2  # Two shapes are one if their distances agree within this share of a bond's length.

STRAIGHT = 0.12
"""A molecule whose sites lie within this share of a bond's length from a line is linear."""


class Kind(NamedTuple):
    """Molecules of one shape: the `rows` (molecules, sites) of their sites in a frame, in one order
    for all, and the `offsets` (frames, molecules, sites, 3) of those from their centres."""

    rows: np.ndarray
    offsets: np.ndarray


def distances(offsets: np.ndarray) -> np.ndarray:
    return np.linalg.norm(offsets[..., :, None, :] - offsets[..., None, :, :], axis=-1)


def bond_length(apart: np.ndarray) -> float:
    """From the distances (..., sites, sites): the furthest that a site is from its nearest."""
    return float(np.median(np.sort(apart)[..., 1].max(-1))) if apart.shape[-1] > 1 else 1.0


def best_rotations(shape: np.ndarray, offsets: np.ndarray, dim: int) -> np.ndarray:
    """Kabsch's R (..., 3, 3), for which shape @ R is nearest to the offsets (..., sites, 3)."""
    left, _, right = np.linalg.svd(shape[:, :dim].T @ offsets[..., :dim])
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    turns = np.tile(np.eye(3), (*left.shape[:-2], 1, 1))
    turns[..., :dim, :dim] = left @ right
    return turns


def is_superposable(shape: np.ndarray, offsets: np.ndarray, dim: int, slack: float) -> np.ndarray:
    """Whether a shape with about the same distances fits them as well as its mirror image does,
    by the furthest that a site lies from its place."""
    fitted = (each @ best_rotations(each, offsets, dim) for each in (shape, shape * [-1, 1, 1]))
    misfit, mirrored = (np.linalg.norm(each - offsets, axis=-1).max(-1) for each in fitted)
    return misfit < mirrored + slack


def matchings(
    apart: np.ndarray, wanted: np.ndarray, species: np.ndarray, order: tuple[int, ...] = ()
) -> Iterator[list[int]]:
    """The orders of the sites that keep their species, and give about the `wanted` distances."""
    if (place := len(order)) == len(species):
        yield list(order)
        return
    off = np.abs(apart[:, list(order)] - wanted[place, :place]).max(1, initial=0)
    for site in np.flatnonzero((species == species[place]) & (off < ALIKE * bond_length(wanted))):
        if site not in order:
            yield from matchings(apart, wanted, species, (*order, int(site)))


def sort_into_kinds(group: Kind, species: np.ndarray, dim: int, most: int) -> list[Kind]:
    """Of molecules with one formula. A mirror image is another kind. It stops at over `most`."""
    apart, first = distances(group.offsets).mean(0), group.offsets[0]
    tolerance, left = ALIKE * bond_length(apart), np.arange(len(first))
    kinds: list[Kind] = []
    while len(left) and len(kinds) <= most:
        wanted, shape = apart[left[0]], first[left[0]]
        members, orders, others = [], [], []
        while len(left):
            own, matches = first[left[0]], matchings(apart[left[0]], wanted, species)
            fitting = (m for m in matches if is_superposable(shape, own[m], dim, tolerance))
            if (order := next(fitting, None)) is None:
                others.append(left[0])
                left = left[1:]
                continue
            # Most files list every molecule's sites in one order, so it is tried on all.
            fits = np.abs(apart[left][:, order][:, :, order] - wanted).max((1, 2)) < tolerance
            fits &= is_superposable(shape, first[left][:, order], dim, tolerance)
            fits[0] = True
            members += list(left[fits])
            orders += [order] * int(fits.sum())
            left = left[~fits]
        chosen = np.array(members)[:, None], np.array(orders)
        kinds.append(Kind(group.rows[chosen], group.offsets[:, *chosen]))
        left = np.array(others, int)
    return kinds


def mean_shape(offsets: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Of offsets (samples, sites, 3), with its long axis along x; and their covariance about it."""
    shape = offsets[0]
    for _ in range(2):
        shape = (offsets @ best_rotations(shape, offsets, dim).swapaxes(1, 2)).mean(0)
    axes = np.eye(3)
    axes[:dim, :dim] = np.linalg.eigh(shape[:, :dim].T @ shape[:, :dim])[1][:, ::-1]
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    shape = shape @ axes
    # A linear molecule that bends is always a little bent, though in no one direction.
    linear = np.abs(shape[:, 1:]).max() < STRAIGHT * bond_length(distances(shape)) / 2
    shape[:, 1:] *= not linear
    changes = offsets @ best_rotations(shape, offsets, dim).swapaxes(1, 2) - shape
    if linear and dim == 3:
        changes = np.concatenate([changes, changes[..., [0, 2, 1]] * [1, -1, 1]])
    changes = changes.reshape(len(changes), -1)
    return shape, changes.T @ changes / len(changes)


def symmetries(shape: np.ndarray, species: np.ndarray, dim: int) -> tuple[int, np.ndarray]:
    """The symmetry number, and for each site the first that a rotation or a mirror maps it to."""
    apart = distances(shape)
    orders = np.array(list(matchings(apart, apart, species)))
    proper = is_superposable(shape, shape[orders], dim, ALIKE * bond_length(apart))
    return int(proper.sum()), orders.min(0)
