"""What every system promises: settings, seeds, cancellation and plain output."""

import dataclasses
import json
import math
import threading
from pathlib import Path

import numba
import numpy as np
import pytest
from omegaconf import OmegaConf
from scipy.signal import lfilter

from mice import systems
from mice.errors import InputError
from mice.kernels import kernel
from mice.statistics.series import autocorrelation_time
from mice.systems import XY, Automaton, Dimers, Disks, HardDisks, Ising, Triangular
from mice.threads import in_threads

CONFIGS = Path(__file__).parents[2] / "conf" / "system"


@pytest.mark.parametrize(
    "name",
    [
        "ising",
        "triangular",
        "xy",
        "disks",
        "hard_disks",
        "lennard_jones",
        "heisenberg",
        "automaton",
        "dimers",
    ],
)
def test_each_config_lists_its_systems_defaults(name):
    config = OmegaConf.to_container(OmegaConf.load(CONFIGS / f"{name}.yaml"))
    model = getattr(systems, config.pop("_target_").removeprefix("mice.systems."))
    settings = {
        key: value for key, value in config.items() if key not in ("resolution", "species", "phase")
    }
    assert settings == dataclasses.asdict(model())


@pytest.mark.parametrize(
    "system",
    [
        Ising(size=6, snapshots=7),
        Triangular(size=6, snapshots=7),
        XY(size=6, snapshots=1),
        Automaton(size=6, snapshots=3),
        Dimers(size=6, snapshots=7),
        Disks(box=8, snapshots=3),
        HardDisks(box=6, snapshots=3),
    ],
    ids=repr,
)
def test_samples_depend_on_the_seed_and_not_on_the_threads(system, monkeypatch):
    def draw(seed, cores):
        monkeypatch.setattr("mice.threads.cpu_count", lambda: cores)
        sample = system.sample(seed)
        assert len(sample.data) == system.snapshots
        json.dumps(sample.observables, allow_nan=False)
        return np.asarray(getattr(sample.data, "positions", sample.data))

    first = draw(0, cores=1)
    assert np.array_equal(first, draw(0, cores=3))
    assert not np.array_equal(first, draw(1, cores=1))


@pytest.mark.parametrize(
    ("model", "key", "value"),
    [
        (Ising, "temperature", 0),
        (Ising, "temperature", "hot"),
        (Ising, "temperature", math.nan),
        (Ising, "field", None),
        (Ising, "size", 8.5),
        (Ising, "size", True),
        (Ising, "size", 10**6),
        (Ising, "snapshots", 10**9),
        (Ising, "update", "glauber"),
        (Triangular, "snapshots", 0),
        (Automaton, "rule", 256),
        (Automaton, "noise", 2),
        (Dimers, "size", 7),
        (XY, "field", math.inf),
        (Disks, "packing_fraction", -0.1),
        (Disks, "packing_fraction", 1e-9),
        (Disks, "packing_fraction", 84),
        (Disks, "box", 2),
        (Disks, "snapshots", 10**6),
        (HardDisks, "packing_fraction", 0.8),
        (HardDisks, "box", [48, 48]),
        (HardDisks, "dimension", 4),
    ],
)
def test_bad_settings_are_refused_by_name(model, key, value):
    with pytest.raises(InputError, match=f"system.{key}"):
        model(**{key: value})


def test_a_whole_float_is_a_count():
    assert repr(Ising(temperature=2, snapshots=1e3)) == repr(Ising(2.0, snapshots=1000))


def test_a_negative_seed_is_refused():
    with pytest.raises(InputError, match="seed"):
        Ising().sample(-1)


def test_an_interruption_stops_a_running_chain(monkeypatch):
    monkeypatch.setattr("mice.threads.cpu_count", lambda: 2)
    chain = Ising(size=16).chain(np.random.default_rng(0))
    running = threading.Event()

    def task(endless):
        if endless:
            running.set()
            chain.advance(10**12)
        running.wait()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        in_threads(task, [True, False])


def test_kernels_compile_without_a_cache():
    # numba refuses to cache a function that has no file just as it does when no folder is writable.
    function = eval("lambda x: x + 1")
    with pytest.raises(RuntimeError):
        numba.njit(cache=True)(function)
    assert kernel(function)(1) == 2


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_autocorrelation_time_of_an_autoregressive_series(correlation):
    noise = np.random.default_rng(0).normal(size=(4, 50_000))
    exact = (1 + correlation) / (2 * (1 - correlation))
    series = lfilter([1], [1, -correlation], noise)
    assert autocorrelation_time(series) == pytest.approx(exact, rel=0.1)
