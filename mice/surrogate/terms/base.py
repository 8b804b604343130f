"""What a term of the model U = θ·φ must say of itself, and the splines that terms share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from mice.frame import Frame
from mice.kernels import inline
from mice.settings import Surrogate

WALL = 1500.0  # The curvature of `Term.wall` at its foot is twice this.


@dataclass(frozen=True, eq=False)
class Table:
    """A term as the dynamics takes it."""

    pairs: np.ndarray  # u and u' at the distances asked for, (2, species, species, distances).
    many_body: dict[str, Any] = field(default_factory=dict)  # Any further fields of a `Potential`.


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """Some of the functions φ of a frame. Lengths are in spacings, and energies in kT."""

    core: np.ndarray  # For each pair of species, about the least distance in the data.
    dim: int
    settings: Surrogate
    molecular: bool = False  # The particles are molecules, and the species their types of site.

    name: ClassVar[str]
    turns: ClassVar[bool] = False
    """Whether it suits molecules. Its Laplacian then covers their rotations too."""

    @property
    def wanted(self) -> bool | str:
        """Whether the model has this term, or "auto" if it is to be used where it gains."""
        return True

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of its weights."""

    @abstractmethod
    def design(self, frame: Frame, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """∇_i φ of these particles, (centres, 3, size), and their Σ ∇²_i φ, (size,)."""

    def penalty(self) -> np.ndarray:
        """The matrix P of a cost ½ θ·Pθ that is added to the loss summed over the particles."""
        return np.zeros((self.size, self.size))

    @abstractmethod
    def table(self, weights: np.ndarray, r: np.ndarray) -> Table:
        """With these weights, at distances up to `settings.cutoff`."""

    def wall(self, r: np.ndarray) -> np.ndarray:
        """u and u' of a stiff wall inside the cores, for a term that may be anything there, and
        would otherwise draw particles in."""
        core = self.core[..., None]
        x = np.minimum(r / core, 1)
        stiff = WALL * core * (1 - x**2)
        return np.array([stiff * core * (1 - x**2) / 4, -stiff * x])


def pair_numbers(size: int) -> np.ndarray:
    """Numbers the unordered pairs."""
    low, high = np.sort(np.indices((size, size)), axis=0)
    return high * (high + 1) // 2 + low


@inline
def spline(t: float, k: int) -> tuple[float, float, float]:
    """The k-th of the four cubic B-splines at t within an interval, and two derivatives by t.

    Below zero they go on as parabolas. A term leaves out the last three, and so ends smoothly.
    """
    inside = max(t, 0.0)
    s = 1 - inside if k % 2 == 0 else inside
    if k == 0 or k == 3:
        value, slope, bend = s**3 / 6, s**2 / 2, s
    else:
        value, slope, bend = s**3 / 2 - s**2 + 2 / 3, 1.5 * s**2 - 2 * s, 3 * s - 2
    slope, beyond = -slope if k % 2 == 0 else slope, t - inside
    return value + beyond * (slope + beyond * bend / 2), slope + beyond * bend, bend
