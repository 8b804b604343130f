"""Batches that are a function of (seed, stage, step), so that a resumed run sees the same ones."""

import hashlib
import itertools
import math
from collections.abc import Iterator
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from mice.statistics.splits import Splits

Batch = dict[str, Tensor]


def derive_seed(*parts: object) -> int:
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 2


def random_integers(key: int, rows: int, columns: int, device: torch.device) -> Tensor:
    """Uniform integers below 2**40, shape (rows, columns), from a SplitMix64 hash of a counter.

    Unlike a torch generator, it has no state and gives the same numbers on every device.
    """
    x = torch.arange(rows * columns, device=device) * -0x61C8864680B583EB + key
    x = (x ^ ((x >> 30) & (2**34 - 1))) * -0x40A7B892E31B1A47
    x = (x ^ ((x >> 27) & (2**37 - 1))) * -0x6B2FB644ECCEEE15
    return ((x >> 24) & (2**40 - 1)).view(rows, columns)


def scatter(turn: Tensor, count: int) -> Tensor:
    """A permutation of range(count), repeated, in which any run of turns is evenly spread."""
    stride = next(s for s in itertools.count(int(0.618 * count)) if math.gcd(s, count) == 1)
    return turn % count * stride % count


class Stream(pl.LightningDataModule):
    """A data module whose batches are made on the device by `draw`."""

    def __init__(self, splits: Splits, seed: int, device: torch.device) -> None:
        super().__init__()
        self.seed, self.device, self.splits = seed, device, splits
        self.members = {
            name: torch.as_tensor(getattr(splits, name), device=device)
            for name in ("train", "validation", "test")
        }
        self.group = torch.as_tensor(splits.group, device=device)
        self.steps, self.batch_size = range(0), 0

    def draw(self, split: str, size: int, index: int) -> Batch:
        """Batch number `index` of a split."""
        raise NotImplementedError

    def pieces(self, split: str, size: int, index: int, random: Tensor) -> Tensor:
        """The piece of data behind each sample.

        Training draws them at random. Evaluation takes them in turn, in an order that spreads
        each batch over the run, so that all weigh the same.
        """
        members = self.members[split]
        if split == "train":
            return members[random % len(members)]
        turn = torch.arange(index * size, (index + 1) * size, device=self.device)
        return members[scatter(turn, len(members))]

    def train_dataloader(self) -> Iterator[Batch]:
        return (self.draw("train", self.batch_size, step) for step in self.steps)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return batch
