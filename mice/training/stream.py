"""Batches that are a function of (seed, stage, step), so that a resumed run sees the same ones."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from mice.statistics.splits import Splits
from mice.threads import derive_seed

Batch = dict[str, Tensor]
SPLITS = ("train", "validation", "test")


def random_integers(key: int | list[int], rows: int, columns: int, device: torch.device) -> Tensor:
    """Uniform integers below 2**40, from a SplitMix64 hash of a counter: `rows` of them, with so
    many `columns` for each key.

    Unlike a torch generator, it has no state and gives the same numbers on every device.
    """
    x = torch.arange(rows * columns, device=device).view(rows, 1, columns) * -0x61C8864680B583EB
    x = x + key if isinstance(key, int) else torch.cat([x + each for each in key], 1)
    x = (x ^ ((x >> 30) & (2**34 - 1))) * -0x40A7B892E31B1A47
    x = (x ^ ((x >> 27) & (2**37 - 1))) * -0x6B2FB644ECCEEE15
    return ((x >> 24) & (2**40 - 1)).flatten(1)


def scatter(turn: Tensor, count: int) -> Tensor:
    """A permutation of range(count), repeated, in which any run of turns is evenly spread."""
    stride = next(s for s in itertools.count(int(0.618 * count)) if math.gcd(s, count) == 1)
    return turn % count * stride % count


class _Epochs:
    """Batches that are asked for afresh in each epoch."""

    def __init__(self, batches: Callable[[], Iterable[Batch]]) -> None:
        self.batches = batches

    def __iter__(self) -> Iterator[Batch]:
        return iter(self.batches())


class Stream(pl.LightningDataModule):
    """A data module whose batches are made on the device by `draw`."""

    batch_size, validation_size = 256, 2048

    def __init__(self, splits: Splits, seed: int, device: torch.device) -> None:
        super().__init__()
        self.seed, self.device, self.splits = seed, device, splits
        self.tensor = partial(torch.as_tensor, device=device)
        self.members = {name: self.tensor(getattr(splits, name)) for name in SPLITS}
        self.group, self.family = self.tensor(splits.group), self.tensor(splits.family)

    def integers(self, split: str, index: int, rows: int, columns: int) -> Tensor:
        """The random numbers of batch number `index` of a split."""
        return random_integers(derive_seed(self.seed, split, index), rows, columns, self.device)

    def draw(self, split: str, size: int, index: int) -> Batch:
        """Batch number `index` of a split."""
        raise NotImplementedError

    def draws(self, split: str, indices: range) -> Iterator[Batch]:
        """Consecutive batches of the size that is trained on."""
        return (self.draw(split, self.batch_size, index) for index in indices)

    def choose(self, split: str, size: int, index: int, random: Tensor) -> Tensor:
        """The tile behind each sample from that batch on, one for each random number.

        Training draws them at random. Evaluation takes them in turn, in an order that spreads
        each batch over the run, so that all weigh the same.
        """
        members = self.members[split]
        if split == "train":
            return members[random % len(members)]
        turn = torch.arange(index * size, index * size + len(random), device=self.device)
        return members[scatter(turn, len(members))]

    @cached_property
    def validation(self) -> list[Batch]:
        count = math.ceil(self.validation_size / self.batch_size)
        return list(self.draws("validation", range(count)))

    def train_dataloader(self) -> Iterable[Batch]:
        return _Epochs(lambda: self.draws("train", self._epoch()))

    def val_dataloader(self) -> Iterable[Batch]:
        return _Epochs(lambda: self.validation)

    def _epoch(self) -> range:
        """The steps that a module of ours asks for, or 50 for any other."""
        start = self.trainer.global_step if self.trainer else 0
        module: Any = self.trainer and self.trainer.lightning_module
        ours = hasattr(module, "schedule")
        return module.schedule.epoch(module.done) if ours else range(start, start + 50)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, *_: Any) -> Any:
        return batch if device == self.device else {k: v.to(device) for k, v in batch.items()}
