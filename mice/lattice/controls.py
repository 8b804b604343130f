"""Control variates: simple sums over a sample whose mean over all positions is known exactly.

A network's score follows the bonds of its sample closely. Subtracting that part, and adding back
its exact mean, leaves the mean score as it is and takes out most of the noise of drawing samples.
"""

from collections.abc import Hashable

import numpy as np
import torch
from torch import Tensor

from mice.lattice.device import DeviceLattice

Classes = dict[Hashable, list[tuple[int, int]]]


class Controls:
    """Sums of `Sites.product` over `classes` of pairs of indices into `positions` (K, axes).

    The exact means need every position to be equally likely, so a box with an open axis or a
    mask has no controls, and its evaluation takes more samples.
    """

    def __init__(self, lattice: DeviceLattice, positions: np.ndarray, classes: Classes) -> None:
        ensemble = lattice.ensemble
        usable = all(ensemble.wraps) and ensemble.masks is None and not ensemble.sites.spacing
        members = list(classes.values()) if usable else []
        pairs = [pair for each in members for pair in each]
        self.lattice, device = lattice, lattice.device
        self.offsets = [tuple((positions[j] - positions[i]).tolist()) for i, j in pairs]
        self.first, self.second = torch.tensor(pairs, dtype=torch.long, device=device).view(-1, 2).T
        owner = np.repeat(np.arange(len(members)), [len(each) for each in members])
        self.sums = torch.tensor(owner[:, None] == np.arange(len(members)), device=device).float()
        self.slopes = torch.zeros(len(pairs), device=device)

    def _terms(self, values: Tensor) -> Tensor:
        first, second = values.index_select(1, self.first), values.index_select(1, self.second)
        return self.lattice.ensemble.sites.product(first, second)

    def fit(self, values: Tensor, scores: Tensor) -> float:
        """Regress a pilot's scores (N,) on its sites (N, K); returns the spread that is left."""
        if self.offsets:
            design = (self._terms(values) @ self.sums).double()
            design = design - design.mean(0)
            # The ridge keeps a control that hardly varies in the pilot from a wild slope.
            normal = design.T @ design
            normal += torch.diag(1e-4 * normal.diagonal() + 1e-9 * normal.diagonal().max() + 1e-12)
            slopes = torch.linalg.solve(normal, design.T @ scores.double())
            self.slopes = self.sums @ slopes.float()
        return float((scores - self.predict(values)).std())

    def predict(self, values: Tensor) -> Tensor:
        return self._terms(values) @ self.slopes

    def expected(self, split: str) -> np.ndarray:
        """The mean of `predict` over all positions, in each group of a split."""
        means = (self.lattice.mean_product(split, offset) for offset in self.offsets)
        terms = (slope * mean for slope, mean in zip(self.slopes.tolist(), means, strict=True))
        return sum(terms, np.zeros(self.lattice.ensemble.splits.groups))
