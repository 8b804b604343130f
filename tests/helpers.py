"""Small settings, exact oracles, and the commands as real processes."""

import itertools
import json
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

import mice
from mice.findings import Findings
from mice.lattice.preparation import prepare_lattice
from mice.runs.identity import normalised

BIN = Path(sys.executable).parent
STOPPER = Path(__file__).with_name("stopper.py")
FORKS = multiprocessing.get_context("forkserver")
LOADED = "runs.launch runs.job ladder.climber methods.for_particles readers systems"
FORKS.set_forkserver_preload([f"mice.{name}" for name in LOADED.split()])
TINY = [
    "system.size=8",
    "system.snapshots=2000",
    "ladder.steps=40",
    "ladder.largest=16",
    "ladder.audit_steps=0",
    "ladder.noise=1e-3",
    "chain.steps=60",
    "chain.audit_steps=0",
    "chain.noise=2e-3",
]


def quick(critic=None, transfer="size", **ladder):
    ladder = {"steps": 80, "audit_steps": 0, "noise": 5e-4, "largest": 16, **ladder}
    chain = mice.Chain(steps=250, audit_steps=0, noise=1e-3, context=24)
    surrogate = mice.Surrogate(effort=0.1, audit_steps=40)
    return mice.Settings(
        mice.Ladder(**ladder), chain, critic=critic, transfer=transfer, surrogate=surrogate
    )


def config(*overrides):
    with initialize_config_module("mice.conf", version_base="1.3"):
        return normalised(OmegaConf.to_container(compose("config", list(overrides)), resolve=True))


def prepared(values, **declared):
    data = values if isinstance(values, mice.Snapshots) else mice.Snapshots(values, **declared)
    findings = Findings()
    return prepare_lattice(data, mice.Split(), 0, findings), findings


def enumerate_ising(side, temperature):
    """Every state of a small torus, and its probability."""
    states = np.array(list(itertools.product((-1, 1), repeat=side**2))).reshape(-1, side, side)
    bonds = sum((states * np.roll(states, 1, axis)).sum((1, 2)) for axis in (1, 2))
    weights = np.exp((bonds - bonds.max()) / temperature)
    return states, weights / weights.sum()


def block_entropy(states, weights, shape):
    blocks = states[:, : shape[0], : shape[1]].reshape(len(states), -1) > 0
    p = np.bincount(blocks @ 2 ** np.arange(blocks.shape[1]), weights)
    return -p @ np.log(p)


def command(*words, program="mice", fresh=False, **options):
    """Runs a script in a process of its own. Unless that is to be `fresh`, it is forked from one
    that has loaded the libraries, which saves some seconds."""
    words = [str(BIN / program), *map(str, words)]
    if fresh:
        return subprocess.run(words, capture_output=True, text=True, **options)
    with tempfile.TemporaryDirectory() as folder:
        streams = [Path(folder) / name for name in ("stdout", "stderr")]
        options = {"cwd": os.getcwd(), "env": dict(os.environ), **options}
        process = FORKS.Process(target=_run_script, args=(words, streams), kwargs=options)
        process.start()
        process.join()
        return subprocess.CompletedProcess(
            words, process.exitcode, *(each.read_text(encoding="utf-8") for each in streams)
        )


def _run_script(words, streams, cwd, env):
    for number, path in enumerate(streams, start=1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.path += filter(None, env.get("PYTHONPATH", "").split(os.pathsep))
    sys.argv = words
    runpy.run_path(words[0], run_name="__main__")


def succeed(*words, **options):
    done = command(*words, **options)
    assert done.returncode == 0, done.stderr
    return done


def results(directory):
    return {
        p.parent: json.loads(p.read_text()) for p in sorted(directory.glob("runs/*/result.json"))
    }
