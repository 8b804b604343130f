import numpy as np
import pytest
import torch

import mice
from mice.ladder.evaluation import measure_level
from mice.training.device import torch_state


@pytest.mark.parametrize("symmetries", [(), ("flip",)])
def test_threads_change_no_digit(symmetries):
    spins = np.random.default_rng(0).random((200, 16, 16)) < 0.5
    crops = mice.CropDataModule(mice.Snapshots(spins, symmetries=symmetries), (2, 2))
    with torch_state(), torch.no_grad():
        torch.manual_seed(0)
        module = mice.LevelModule(crops.level, crops.sites).eval()
        alone, shared = (measure_level(module, crops, "test", 5e-4, threads=n) for n in (1, 3))
    assert alone.details["crops"] > 4096  # More than one batch.
    assert shared == alone
