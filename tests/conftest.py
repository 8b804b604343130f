import os

import pytest
import torch
from hypothesis import settings

# One thread each, since the tests run side by side. Nothing may reach wandb's servers.
os.environ.update(OMP_NUM_THREADS="1", WANDB_MODE="offline", WANDB_ERROR_REPORTING="false")
os.environ["PYTHONSAFEPATH"] = "1"  # A new process imports the mice that is installed.
torch.set_num_threads(1)
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def ising():
    """A 16 x 16 torus near its critical point, and its exact entropy."""
    from mice.systems import Ising

    system = Ising(temperature=2.5, size=16, snapshots=3000)
    return system.sample(0).data, system.reference()


@pytest.fixture(scope="session")
def liquid():
    """A small Lennard-Jones liquid near its triple point."""
    from mice.systems import LennardJones

    return LennardJones(particles=256, snapshots=60).sample(0).data
