"""What someone who knows Lightning would try."""

import csv
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import TINY, succeed
from pytorch_lightning.callbacks import EarlyStopping, LearningRateMonitor
from pytorch_lightning.loggers import CSVLogger

import mice
from mice.ladder.critics import CnnCritic, SeamCritic
from mice.systems import XY, Ising

SMALL = mice.Settings(
    mice.Ladder(steps=32, batch_size=32, largest=4, count=False, audit_steps=0, noise=3e-3),
    mice.Chain(steps=16, batch_size=256, audit_steps=0, noise=1e-2, context=8),
)


class Recorder(pl.Callback):
    def __init__(self):
        self.steps = {}

    def on_validation_end(self, trainer, module):
        metrics = trainer.callback_metrics
        assert metrics["val_loss"] == -metrics["validation"]
        self.steps.setdefault(module.stage, []).append(trainer.global_step)


def entropy(data, method="ladder", **settings):
    return mice.estimate_entropy(data, method=method, settings=replace(SMALL, **settings)).entropy


def test_watching_changes_nothing_and_clipping_does(ising, tmp_path):
    recorder, plain = Recorder(), entropy(ising[0])
    watching = {
        "callbacks": [recorder, LearningRateMonitor()],
        "logger": CSVLogger(tmp_path),
        "trainer": {"log_every_n_steps": 4, "devices": 1},
    }
    assert entropy(ising[0], **watching) == plain
    assert recorder.steps["level_2x2"] == [*range(4, 33, 4)]
    with next(tmp_path.glob("**/metrics.csv")).open() as file:
        assert {"lr-Soap", "level_2x2/validation"} <= set(csv.DictReader(file).fieldnames)
    assert entropy(ising[0], trainer={"gradient_clip_val": 1e-9}) > plain


def test_early_stopping_judges_each_level_by_itself(ising):
    recorder = Recorder()
    entropy(ising[0], callbacks=[recorder, EarlyStopping("val_loss", min_delta=9, patience=2)])
    assert [len(steps) for steps in recorder.steps.values()] == [3, 3, 3]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trainer": {"devices": 2}}, "one device"),
        ({"trainer": {"max_steps": 1}}, "ladder.steps"),
        ({"trainer": {"gradient_clip": 1}}, "gradient_clip_val"),
        ({"trainer": {"gradient_clip_val": 1, "gradient_clip_algorithm": "x"}}, "refuses"),
        ({"callbacks": [print]}, "Callback"),
    ],
)
def test_what_cannot_be_honoured_is_refused(ising, settings, message):
    with pytest.raises(ValueError, match=message):
        entropy(ising[0], **settings)


@pytest.mark.parametrize("method", ["ladder", "chain"])
def test_the_callers_torch_is_left_as_it_was(method, monkeypatch):
    field = np.random.default_rng(0).standard_normal((40, 8, 8))
    plain, seeded = entropy(field, method), []
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeded.append)
    torch.set_default_dtype(torch.float64)
    try:
        state = torch.get_rng_state()
        assert entropy(field, method) == plain
        assert torch.get_default_dtype() == torch.float64
        assert torch.equal(torch.get_rng_state(), state)
    finally:
        torch.set_default_dtype(torch.float32)
    assert not seeded


def test_a_deterministic_trainer_leaves_later_jobs_free(ising):
    ladder = mice.Ladder(only=(2, 2), steps=1, noise=0.01)
    entropy(ising[0], ladder=ladder, trainer={"deterministic": True})
    assert not torch.are_deterministic_algorithms_enabled()
    assert "CUBLAS_WORKSPACE_CONFIG" not in os.environ


def test_the_cnn_pools_as_adaptive_pooling_would(ising):
    crops = mice.CropDataModule(ising[0], (7, 8))
    hidden = pooled = torch.randn(2, 3, 14, 8)
    for pool in CnnCritic(crops.level, crops.sites).buffers(recurse=False):
        pooled = pooled.movedim(2, -1) @ pool
    torch.testing.assert_close(pooled, torch.nn.functional.adaptive_avg_pool2d(hidden, 6))


@pytest.mark.parametrize(
    "words", [["critic=cnn", "critic.filters=4"], ["system=xy", "critic.width=8"]]
)
def test_a_runs_level_loads_by_itself(words, tmp_path):
    succeed(*words, *TINY, "ladder.only=[2,2]", f"output_dir={tmp_path}")
    (path,) = tmp_path.glob("runs/*/checkpoints/level_2x2.ckpt")
    module = mice.LevelModule.load_from_checkpoint(path)
    system = XY if "system=xy" in words else Ising
    crops = mice.CropDataModule(system(size=8, snapshots=2000).sample(0).data, (2, 2))
    stored = torch.load(path, weights_only=True)
    assert module.information(crops, 0.03)[0] == stored["measurement"]["value"]
    batch = crops.draw("test", 64, 0)
    left, right = batch["left"], batch["right"]
    assert module(left, right).mean() > module(left, right.roll(1, 0)).mean()

    stored["hyper_parameters"]["critic"] = {"_target_": "builtins.print"}
    torch.save(stored, path)
    with pytest.raises(ValueError, match="no torch"):
        mice.LevelModule.load_from_checkpoint(path)


def test_an_older_checkpoint_is_given_what_it_lacks(ising):
    (path,) = Path(__file__).parents[1].glob("released/format_1/runs/*/*/level_4x2.ckpt")
    with pytest.raises(ValueError, match="sites="):
        mice.LevelModule.load_from_checkpoint(path)
    crops = mice.CropDataModule(ising[0], (4, 2))
    critic = partial(SeamCritic, width=4, rank=8)
    module = mice.LevelModule.load_from_checkpoint(path, sites=crops.sites, critic=critic)
    assert torch.equal(module.network.first, torch.load(path)["weights"]["first"])


def test_a_trainer_of_ones_own_resumes_from_its_checkpoint(ising, tmp_path):
    def train(callbacks=(), **resume):
        torch.manual_seed(0)
        crops = mice.CropDataModule(ising[0], (2, 2), batch_size=32)
        module = mice.LevelModule(crops.level, crops.sites, partial(CnnCritic, filters=2))
        trainer = pl.Trainer(
            max_steps=16, logger=False, enable_checkpointing=False, callbacks=[*callbacks]
        )
        trainer.fit(module, crops, **resume)
        trainer.save_checkpoint(tmp_path / "level.ckpt")
        return module

    whole = train()
    assert train([EarlyStopping("val_loss", min_delta=9, patience=1)]).done == 4
    assert train(ckpt_path=tmp_path / "level.ckpt").curve == whole.curve
