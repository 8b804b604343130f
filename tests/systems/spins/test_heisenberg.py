import dataclasses
from pathlib import Path

import numpy as np
import pytest
from omegaconf import OmegaConf

from mice.systems import Heisenberg


def energies(spins, field):
    bonds = sum((spins * np.roll(spins, 1, axis)).sum((1, 2, 3)) for axis in (1, 2))
    return -(bonds + field * spins[..., 2].sum((1, 2))) / spins[0, ..., 0].size


@pytest.mark.parametrize("field", [0.0, -1.0])
def test_the_energy_matches_reweighted_random_directions(field):
    spins = np.random.default_rng(0).standard_normal((200_000, 2, 2, 3))
    random = energies(spins / np.linalg.norm(spins, axis=-1, keepdims=True), field)
    weights = np.exp(-4 * random / 2.0) / np.exp(-4 * random / 2.0).sum()
    exact = weights @ random
    noise = np.linalg.norm(weights * (random - exact))
    sample = Heisenberg(2.0, field, 2, 8000).sample(0)
    found = sample.observables
    assert found["energy"] == pytest.approx(exact, abs=4 * np.hypot(noise, found["energy_error"]))
    assert energies(sample.data.values, field).mean() == pytest.approx(found["energy"], abs=1e-5)
    np.testing.assert_allclose(np.linalg.norm(sample.data.values, axis=-1), 1, atol=1e-6)


def test_cold_spins_have_half_a_temperature_in_each_of_their_modes():
    found = Heisenberg(0.01, 0.0, 6, 1000).sample(0).observables
    exact = -2 + 0.01 * 35 / 36
    assert found["energy"] == pytest.approx(exact, abs=4 * found["energy_error"] + 2e-5)


def test_the_config_lists_the_defaults():
    config = OmegaConf.load(Path(__file__).parents[3] / "conf/system/heisenberg.yaml")
    assert config == {"_target_": "mice.systems.Heisenberg", **dataclasses.asdict(Heisenberg())}
