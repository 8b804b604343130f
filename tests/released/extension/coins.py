from dataclasses import dataclass

import numpy as np

import mice


@dataclass(frozen=True)
class Coins:
    temperature: float
    size: int

    def sample(self, seed):
        up = np.random.default_rng(seed).random((1000, self.size, self.size)) < self.chance()
        return mice.Sample(mice.Snapshots(up, kind="discrete", periodic=True))

    def chance(self):
        return 1 / (1 + np.exp(1 / self.temperature))

    def reference(self):
        p = self.chance()
        return float(-p * np.log(p) - (1 - p) * np.log(1 - p))
