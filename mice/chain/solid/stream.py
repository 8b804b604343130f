"""The solid chain's data module: a site's displacement, and those of the sites before it."""

import numpy as np
import torch
from torch import Tensor

from mice.chain.solid.templates import find_templates
from mice.particles.lattice_sites import LatticeSites
from mice.seeds import derive_seed
from mice.statistics.splits import Splits
from mice.training.stream import Batch, Stream, random_integers, scatter

NAMED = 12
"""The network is told the species of so many of the earlier sites."""


class DisplacementDataModule(Stream):
    """Each tensor of a batch is (classes, rows, ...), with as many rows for each class of sites.

    Training also sees each site through the symmetries of its pattern, while `augments` is true.
    """

    validation_size = 16384

    def __init__(
        self,
        lattice: LatticeSites,
        splits: Splits,
        dim: int,
        count: int,
        seed: int,
        device: torch.device,
    ) -> None:
        super().__init__(splits, seed, device)
        self.dim, self.augments = dim, True
        templates = find_templates(lattice.sites, dim, count)
        self.is_crystal = templates[0].bonds is None

        def tensor(array: np.ndarray | list[float]) -> Tensor:
            found = torch.as_tensor(array, device=device)
            return found.float() if found.is_floating_point() else found

        # A last site that never moves, and has no species, stands for those that are missing.
        self.moves = tensor(np.pad(lattice.displacements[..., :dim], [(0, 0), (0, 1), (0, 0)]))
        self.held, species = tensor(lattice.holder >= 0), lattice.sites.species
        kinds = species.max() + 1 if species.any() else 0
        self.species = tensor(1.0 * (np.append(species, -1)[:, None] == np.arange(kinds)))
        self.shares = tensor([each.share for each in templates])
        self.tables = [
            (
                tensor(each.sites),
                tensor(each.turns[:, :dim, :dim]),
                tensor(each.context % (len(species) + 1)),
                None if each.bonds is None else tensor(each.bonds[..., :dim]),
            )
            for each in templates
        ]

    def samples(self, split: str) -> int:
        """Sites, in all the frames of a split, as if every class were the largest."""
        return len(self.members[split]) * len(self.tables) * max(len(t[0]) for t in self.tables)

    def draw(self, split: str, size: int, index: int) -> Batch:
        rows, members, classes = max(16, size // len(self.tables)), self.members[split], []
        random = random_integers(derive_seed(self.seed, split, index), 2, rows, self.device)
        for sites, turns, context, bonds in self.tables:
            count, view = len(members) * len(sites), 0 * random[1]
            turn = scatter(
                torch.arange(index * rows, (index + 1) * rows, device=self.device), count
            )
            if split == "train":
                turn, view = random[0] % count, random[1] % len(turns) * self.augments
            frame, which = members[turn % len(members)], turn // len(members)
            around = torch.cat([sites[which, None], context[which, view]], 1)
            moves = self.moves[frame[:, None], around] @ turns[view]
            earlier = moves[:, 1:]
            if bonds is not None:
                along = (earlier * bonds[which]).sum(-1, keepdim=True)
                earlier = torch.cat([earlier, along * bonds[which]], -1)
            classes.append(
                {
                    "target": moves[:, 0],
                    "context": earlier.flatten(1),
                    "species": self.species[around[:, : NAMED + 1]].flatten(1),
                    "held": self.held[frame, around[:, 0]].float(),
                    "group": self.group[frame],
                }
            )
        return {key: torch.stack([each[key] for each in classes]) for key in classes[0]}
