"""The operations that are declared to leave an ensemble unchanged."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

Move = tuple[tuple[int, ...], tuple[bool, ...]]
"""A spatial operation: the old axis behind each new one, and whether it is then reversed."""


@dataclass(frozen=True)
class Symmetries:
    """The group that the declared operations generate.

    Attributes:
        flip: x → −x for reals and angles; the reversed order of the states for discrete data.
        rotation: A common shift of all angles, or a cyclic one of all states.
        moves: The spatial operations that map the box onto itself, the identity first.
    """

    flip: bool
    rotation: bool
    moves: tuple[Move, ...]

    @classmethod
    def generate(
        cls, names: set[str], sides: Sequence[float], periodic: Sequence[bool]
    ) -> "Symmetries":
        axes = tuple(range(len(sides)))
        orders = [
            order
            for order in (itertools.permutations(axes) if "transpose" in names else [axes])
            if all((sides[a], periodic[a]) == (sides[b], periodic[b]) for a, b in enumerate(order))
        ]
        reversals = [
            signs
            for signs in itertools.product((False, True), repeat=len(axes))
            if "mirror" in names or not any(signs) or ("half_turn" in names and all(signs))
        ]
        return cls(
            "flip" in names, "rotation" in names, tuple(itertools.product(orders, reversals))
        )

    def keeping(self, masks: np.ndarray) -> "Symmetries":
        """With only the moves that map each of the masks (n, *lattice) onto itself."""
        moves = (move for move in self.moves if np.array_equal(apply_move(masks, move), masks))
        return replace(self, moves=tuple(moves))


def apply_move(values: np.ndarray, move: Move) -> np.ndarray:
    """A view of snapshots (n, *lattice) after a spatial operation."""
    order, reversals = move
    turned = values.transpose(0, *(axis + 1 for axis in order))
    return np.flip(turned, tuple(axis + 1 for axis, reverse in enumerate(reversals) if reverse))
