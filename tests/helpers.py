"""Small settings, exact oracles, and the commands as real processes."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import mice
from mice.estimate import Findings
from mice.lattice.preparation import prepare_lattice

BIN = Path(sys.executable).parent
TINY = [
    "system.size=8",
    "system.snapshots=2000",
    "ladder.steps=40",
    "ladder.batch_size=64",
    "ladder.largest=16",
    "ladder.audit_steps=0",
    "ladder.noise=1e-3",
    "chain.steps=60",
    "chain.audit_steps=0",
]


def quick(critic=None, transfer="size", **ladder):
    ladder = {"steps": 80, "audit_steps": 0, "noise": 5e-4, "largest": 16, **ladder}
    chain = mice.Chain(steps=250, audit_steps=0, noise=1e-3, context=24)
    surrogate = mice.Surrogate(effort=0.1, audit_steps=40)
    return mice.Settings(
        mice.Ladder(**ladder), chain, critic=critic, transfer=transfer, surrogate=surrogate
    )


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


def command(*words, program="mice", **options):
    return subprocess.run(
        [BIN / program, *map(str, words)], capture_output=True, text=True, **options
    )


def succeed(*words, **options):
    done = command(*words, **options)
    assert done.returncode == 0, done.stderr
    return done


def results(directory):
    return {
        p.parent: json.loads(p.read_text()) for p in sorted(directory.glob("runs/*/result.json"))
    }
