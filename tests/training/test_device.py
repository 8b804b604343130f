"""A training step on the meta device, whose tensors have no values for the host to read."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from helpers import prepared
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import mice
from mice.chain.fluid.estimator import SlabModel
from mice.chain.fluid.stream import SlabDataModule
from mice.chain.sites.deep import DeepModel
from mice.chain.sites.deep_module import DeepModule, GridDataModule
from mice.chain.sites.network import SiteModel
from mice.chain.sites.stream import ContextDataModule
from mice.chain.training import ChainModule
from mice.findings import Findings
from mice.ladder.critics import CnnCritic, SeamCritic
from mice.ladder.crops import CropDataModule
from mice.ladder.levels import plan_levels
from mice.ladder.module import LevelModule
from mice.lattice.device import DeviceLattice
from mice.lattice.raster import prepare_raster
from mice.particles.frames import Frames
from mice.particles.splits import split_frames
from mice.training.contrast import ContrastModule

META = torch.device("meta")
ANGLES = np.random.default_rng(0).uniform(-np.pi, np.pi, (20, 8, 8))
KINDS = {
    "spins": (ANGLES > 0, {"symmetries": ["flip", "mirror"]}),
    "labels": (np.round(2 * ANGLES), {"symmetries": ["flip", "rotation"]}),
    "angles": (ANGLES, {"kind": "angle", "symmetries": ["flip", "rotation"]}),
    "reals": (ANGLES, {"kind": "real"}),
}
GAS = mice.Particles(
    list(12 * np.random.default_rng(0).random((20, 100, 2))),
    np.array([12.0, 12.0]),
    periodic=(True, True),
)


class OnlyMeta(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        for leaf in tree_leaves((args, result)):
            assert not isinstance(leaf, torch.Tensor) or leaf.is_meta or leaf.ndim == 0, func
        return result


def take_steps(module, stream):
    optimizer = module.to(META).configure_optimizers()
    module.prior = 0.1
    with OnlyMeta():
        for step in range(3):
            module.on_train_batch_start(None, step)
            module.training_step(stream.draw("train", 16, step)).backward()
            module.on_after_backward()
            module.on_before_optimizer_step(optimizer)
            optimizer.step()
            module.on_train_batch_end(None, None, step)
    assert module.done == 3
    assert all(parameter.grad.is_meta for parameter in module.parameters())


def test_the_check_notices_a_host_tensor_and_a_host_read():
    with pytest.raises(AssertionError), OnlyMeta():
        torch.arange(3)
    with pytest.raises(RuntimeError):
        float(torch.ones((), device=META))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("critic", "objective"), [(SeamCritic, "infonce"), (CnnCritic, "dv")])
def test_a_level_steps_on_the_device(kind, critic, objective):
    ensemble, _ = prepared(KINDS[kind][0], periodic=True, **KINDS[kind][1])
    level = plan_levels(ensemble, "box")[-1]
    module = LevelModule(level, ensemble.sites, critic, mice.Ladder(objective=objective, steps=4))
    take_steps(module, CropDataModule(DeviceLattice(ensemble, META), level))


@pytest.mark.parametrize("kind", KINDS)
def test_the_chain_steps_on_the_device(kind):
    ensemble, _ = prepared(KINDS[kind][0], periodic=True, **KINDS[kind][1])
    stream = ContextDataModule(DeviceLattice(ensemble, META), 12, 0)
    model = SiteModel(ensemble.sites, stream.offsets, stream.near, stream.masked, 8)
    take_steps(ChainModule(model, mice.Chain(), 4), stream)


@pytest.mark.parametrize("kind", [*KINDS, "channels"])
def test_the_deep_chain_steps_on_the_device(kind):
    values, declared = KINDS.get(kind, (np.stack([ANGLES, ANGLES.mT], 1), {"channels": 1}))
    ensemble, _ = prepared(values, periodic=(True, False), **declared)
    model = DeepModel(ensemble.sites, ensemble.box, mice.Chain(layers=1, width=4, context=12))
    take_steps(DeepModule(model, mice.Chain(), 4), GridDataModule(DeviceLattice(ensemble, META), 0))


def test_particles_step_on_the_device():
    ensemble = prepare_raster(GAS, 10, mice.Split(), Findings())
    level = plan_levels(ensemble, 256)[-1]
    module = LevelModule(level, ensemble.sites)
    take_steps(module, CropDataModule(DeviceLattice(ensemble, META), level))
    # The fluid's slabs are found on the host, so only its network is held to this.
    frames = split_frames(Frames.of(GAS), mice.Split(), Findings())
    stream = SlabDataModule(frames, 0, torch.device("cpu"))
    batch = stream.draw("train", 16, 0)
    module = ContrastModule(SlabModel(stream.slab, batch, 8), mice.Chain(), 4)
    batch = {name: each.to(META) for name, each in batch.items()}
    take_steps(module, SimpleNamespace(draw=lambda *_: batch))


def test_mixed_precision_trains_and_a_missing_gpu_is_named(ising):
    ladder = mice.Ladder(only=(2, 2), steps=15, noise=1e-3)
    found = [
        mice.estimate_entropy(ising[0], settings=mice.Settings(ladder, precision=each)).levels[0]
        for each in ("32-true", "bf16-mixed")
    ]
    assert found[1].information == pytest.approx(found[0].information, abs=0.02)
    adam = mice.Ladder(only=(2, 2), steps=2, noise=0.01, optimizer="adam")
    clipped = mice.Settings(adam, precision="bf16-mixed", trainer={"gradient_clip_val": 1})
    assert np.isfinite(mice.estimate_entropy(ising[0], settings=clipped).levels[0].information)
    with pytest.raises(ValueError, match="no such GPU"):
        mice.estimate_entropy(ising[0], settings=mice.Settings(device="cuda:99"))
