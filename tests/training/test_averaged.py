import copy
from unittest.mock import patch

import numpy as np
import pytest
from helpers import quick
from pytorch_lightning.callbacks import LambdaCallback

import mice
from mice.api import estimate
from mice.training.workspace import Workspace


def test_a_level_that_stops_early_resumes_to_the_same_digits(ising):
    class Interrupted(Workspace):
        """It fails once, within the second level that is trained."""

        keeps_checkpoints, calls = True, 0

        def __init__(self):
            self.stored = {}

        def load(self, stage):
            return copy.deepcopy(self.stored.get(stage))

        def save(self, stage, checkpoint):
            self.stored[stage] = copy.deepcopy(checkpoint)
            self.calls += stage == "level_8x4"
            if self.calls == 17 and stage == "level_8x4":
                raise InterruptedError

    settings, workspace = quick(steps=400, batch_size=64, largest=32), Interrupted()
    whole = mice.estimate_entropy(ising[0], settings=settings)
    with patch("mice.training.fit.CHECKPOINT_SECONDS", -1), pytest.raises(InterruptedError):
        estimate(ising[0], "auto", 0, settings, workspace)
    assert estimate(ising[0], "auto", 0, settings, workspace) == whole


def test_a_level_stops_once_it_gains_less_than_the_noise(ising):
    def steps(**ladder):
        taken = []
        note = LambdaCallback(on_train_end=lambda _, module: taken.append(module.done))
        settings = mice.Settings(
            quick(batch_size=64, largest=32, **ladder).ladder, callbacks=[note]
        )
        found = mice.estimate_entropy(ising[0], settings=settings)
        assert abs(found.entropy - ising[1]) < 3 * found.error
        return taken

    assert max(steps(steps=400)) < 250
    assert set(steps(steps=60)) == {60}


def test_a_long_seam_may_stop_sooner():
    taken = {}
    note = LambdaCallback(
        on_train_end=lambda _, module: taken.update({module.level.seam: module.done})
    )
    settings = mice.Settings(quick(steps=200, batch_size=32, largest=128).ladder, callbacks=[note])
    noise = np.random.default_rng(0).standard_normal((1500, 32, 32))
    mice.estimate_entropy(noise, kind="real", periodic=True, settings=settings)
    assert taken[16] < taken[8] < taken[4]
