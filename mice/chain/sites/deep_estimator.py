"""The deep chain: a short audit of another estimate, and if that is beaten, a full training."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mice.chain.sites.bound import compose_bound
from mice.chain.sites.deep import SHORTEST_RING, DeepModel
from mice.chain.sites.deep_module import DeepModule, local_gain, measure_deep, seen_wraps
from mice.chain.sites.grids import GridDataModule
from mice.estimate import Estimate
from mice.findings import Finding
from mice.lattice.device import DeviceLattice
from mice.lattice.ensemble import Box, Ensemble
from mice.lattice.independent import independent_entropy
from mice.lattice.sites.base import spread_sample
from mice.lattice.symmetry import Symmetries
from mice.settings import Chain, Settings
from mice.statistics import error_model
from mice.statistics.error_model import Shortfall
from mice.statistics.measurement import Measurement, paired_gain
from mice.training.fit import choose_device
from mice.training.stage import Stage, Weights, run_stage
from mice.training.workspace import Workspace

LAYERS, CONTEXT = 8, 20
BATCH, RATE, DECAY = 4, 2, 0.05
"""Factors on the window network's batch size and learning rate; and the weight decay."""

SETTLED, MOST_EFFORT = 0.002, 1.1
"""The steps grow with the audit's shortfall, in units of this, up to that factor."""

MOST_PASSES = 36
"""Over scarce data, before the stage shortens its training for that."""

LOCAL_GAIN = 0.002
"""A smaller gain is left in the error bar."""

DECIDING_SITES = 2**16
"""Boundaries and symmetries are judged on about so many sites of the validation split."""

ASYMMETRY = 5e-4
"""A move that costs less than this, beyond the noise, serves to multiply the training data."""


class DeepChain:
    """The audit also finds, by held-out likelihood, the boundaries and the moves to train with."""

    def __init__(
        self, ensemble: Ensemble, settings: Settings, seed: int, workspace: Workspace, steps: int
    ) -> None:
        self.differ = not ensemble.homogeneous
        self.ensemble = ensemble = ensemble.alike or ensemble
        self.settings, self.seed, self.workspace = settings, seed, workspace
        self.rings = ensemble.box.maybe_periodic if ensemble.sides == ensemble.box.shape else ()
        standard = Chain(steps=max(steps, 1), noise=1e-3)
        self.audit, self.found, self.weights = self._run("deep_audit", ensemble, standard, {})

    def estimate(self) -> Estimate:
        chain, details = self.settings.chain, self.found.details
        ensemble = _decided(self.ensemble, details["gains"])
        moves = _all_moves(self.ensemble).moves
        # To a network that has learnt nothing, every move is a symmetry.
        learnt = self.audit.entropy < independent_entropy(self.ensemble) - 0.01
        alike = [*ensemble.symmetries.moves, *(moves[i] for i in details["moves"] if learnt)]
        kept = tuple(dict.fromkeys(move for move in alike if move in _all_moves(ensemble).moves))
        ensemble = replace(ensemble, symmetries=replace(ensemble.symmetries, moves=kept))
        share = float(np.clip(self.found.unfinished / SETTLED, 0.25, MOST_EFFORT))
        same = (chain.width, _layers(chain)) == (Chain.width, LAYERS)
        starts = {"deep_audit": self.weights} if same else {}
        steps = math.ceil(chain.steps * share)
        estimate, self.found, _ = self._run("deep", ensemble, replace(chain, steps=steps), starts)
        return estimate

    @property
    def suffices(self) -> bool:
        """Whether weights of each site's own would gain no more than further training may."""
        return self.found.details.get("local_gain", 0) < LOCAL_GAIN + self.found.unfinished / 2

    def _run(
        self, name: str, ensemble: Ensemble, chain: Chain, starts: dict[str, Weights]
    ) -> tuple[Estimate, Measurement, Weights]:
        device, sites = choose_device(self.settings.device), ensemble.sites
        stream = GridDataModule(DeviceLattice(ensemble, device), self.seed)
        # Scarce data gets small batches. A crop that is larger than one replaces several steps.
        available, usual = stream.lattice.training_sites, BATCH * chain.batch_size
        size = max(int(min(usual, 16384, available / 16)), math.prod(stream.crop), 8)
        steps = min(chain.steps * min(1, usual / size), MOST_PASSES * available / size)
        training = replace(
            chain,
            steps=math.ceil(steps),
            batch_size=size,
            learning_rate=RATE * chain.learning_rate,
            weight_decay=chain.weight_decay or DECAY * (chain.optimizer == "soap"),
        )

        def build() -> DeepModule:
            shape = sites, ensemble.sides, ensemble.wraps, _layers(chain), chain.width, CONTEXT
            return DeepModule(DeepModel(*shape, rings=self.rings), training, training.steps)

        def measure(module: DeepModule, split: str, effort: float) -> Measurement:
            details: dict[str, Any] = {}
            if effort == 1:
                details["moves"] = self._moves(module, stream) if name == "deep_audit" else []
                details["gains"] = _edge_gains(module, stream)
            module.network.wraps = _decided(ensemble, details.get("gains", [])).wraps
            if effort == 1 and self.differ:
                details["local_gain"] = local_gain(module, stream)
            count = max(DECIDING_SITES, (effort / 2 / chain.noise) ** 2)
            found = measure_deep(module, stream, split, min(count, 2**21 * effort**2))
            module.network.wraps = ensemble.wraps
            return replace(found, details=found.details | details)

        reuse = training.steps * size / available
        stage = Stage(name, build, stream, measure, reuse, starts)
        found, weights = run_stage(stage, self.settings, self.workspace)

        decided = _decided(ensemble, gains := found.details["gains"])
        seen = Box(stream.view, seen_wraps(decided.wraps, stream))
        doubts = [max(0, gain + error) for gain, error in gains if abs(gain) <= 3 * error]
        doubts += _unseen_constants(ensemble, seen)
        lattice = DeviceLattice(decided, device)
        weak = paired_gain(self.found, found) if name == "deep" else 0.0
        weak = math.hypot(weak, found.details.get("local_gain", 0))
        shortfall = Shortfall(found.unfinished, found.overfit, weak)
        estimate = compose_bound(lattice, found, shortfall, seen, math.hypot(*doubts))
        return replace(estimate, notes=_notes(self.ensemble.box, decided.box)), found, weights

    def _moves(self, module: DeepModule, stream: GridDataModule) -> list[int]:
        """Which reflections and transpositions leave the held-out likelihood as it is."""
        ensemble = replace(self.ensemble, symmetries=_all_moves(self.ensemble))
        stream = GridDataModule(DeviceLattice(ensemble, stream.device), self.seed)
        count = min(stream.lattice.moves, 8)  # In 3D, the reflections.
        found = [measure_deep(module, stream, "validation", 2**15, move) for move in range(count)]
        changes = [_difference(each, found[0]) for each in found]
        return [move for move, (gain, error) in enumerate(changes) if gain > -ASYMMETRY - 3 * error]


def _layers(chain: Chain) -> int:
    return LAYERS if chain.layers == "auto" else int(chain.layers)


def _all_moves(ensemble: Ensemble) -> Symmetries:
    moves = Symmetries.generate({"mirror", "transpose"}, ensemble.sides, ensemble.wraps).moves
    symmetries = replace(ensemble.symmetries, moves=moves)
    return symmetries if ensemble.masks is None else symmetries.keeping(ensemble.masks)


def _unseen_constants(ensemble: Ensemble, seen: Box) -> list[float]:
    """What reading a ring as infinite misses: the choice of an ordered state, once for the box,
    and once for each ring whose sites keep an order that the other rings do not share."""
    sample, sides = spread_sample(ensemble.values), ensemble.sides
    found: list[float] = []

    def similarity(*axes: int) -> float:
        moved = np.roll(sample, [sample.shape[a + 1] // 2 for a in axes], [a + 1 for a in axes])
        return float(ensemble.sites.similarity(sample, moved).mean())

    for axis in np.flatnonzero(seen.periodic).tolist():
        along, across = similarity(axis), similarity(*range(len(sides)))
        found.append(max(0, along - across) / max(1 - across, 0.5) / sides[axis])
    whole = [1 / math.prod(seen.shape)] if found else []
    return [error_model.LARGE_BOX * each for each in found + whole]


def _difference(first: Measurement, second: Measurement) -> tuple[float, float]:
    """Of two means over the same tiles, and its standard error."""
    noise = float(np.linalg.norm(np.subtract(first.influence, second.influence)))
    return first.value - second.value, noise


def _edge_gains(module: DeepModule, stream: GridDataModule) -> list[tuple[float, float]]:
    """For each undecided axis, what seeing round its edge adds to ⟨ln p⟩, and the error of that."""
    ensemble, gains = stream.lattice.ensemble, []
    if not any(ensemble.box.undecided) or stream.view != ensemble.box.shape:
        return []
    cut = measure_deep(module, stream, "validation", DECIDING_SITES)
    for axis, side in enumerate(ensemble.sides):
        closed = cut
        if ensemble.box.undecided[axis] and side >= SHORTEST_RING:
            module.network.wraps = tuple(w or a == axis for a, w in enumerate(ensemble.wraps))
            closed = measure_deep(module, stream, "validation", DECIDING_SITES)
        gains.append(_difference(closed, cut))
    return gains


def _decided(ensemble: Ensemble, gains: list[tuple[float, float]]) -> Ensemble:
    """With each boundary that these gains show beyond their noise."""
    if not gains:
        return ensemble
    gain, error = np.transpose(gains)
    wraps = tuple((ensemble.wraps | (gain > 3 * error)).tolist())
    undecided = tuple((ensemble.box.undecided & (np.abs(gain) <= 3 * error)).tolist())
    box = replace(ensemble.box, periodic=wraps, undecided=undecided)
    return replace(ensemble, wraps=wraps, box=box)


def _notes(before: Box, after: Box) -> tuple[str, ...]:
    notes = [Finding("The deep chain predicts held-out snapshots best.", "deep_chain")]
    if any(before.undecided):
        words = np.where(after.undecided, "undecided", np.where(after.periodic, "periodic", "open"))
        notes.append(Finding(f"Boundaries by that likelihood: {', '.join(words)}.", "boundaries"))
    return tuple(notes)
