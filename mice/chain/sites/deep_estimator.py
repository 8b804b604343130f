"""The deep chain: a short audit of another estimate, and if that is beaten, a full training."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mice.chain.sites.bound import compose_bound
from mice.chain.sites.deep import SHORTEST_RING, DeepModel, deepened, seen_wraps
from mice.chain.sites.deep_module import DeepModule, GridDataModule, local_gain, measure_deep
from mice.estimate import Estimate
from mice.findings import Finding
from mice.lattice.counting import independent_entropy
from mice.lattice.device import DeviceLattice
from mice.lattice.ensemble import Box, Ensemble, Move, Symmetries
from mice.settings import Chain
from mice.snapshots import spread_sample
from mice.statistics import error_model
from mice.statistics.error_model import Shortfall
from mice.statistics.measurement import Measurement, difference, paired_gain
from mice.training.stage import Stage, Weights, run_stage
from mice.training.workspace import Context

LAYERS, CONTEXT = 8, 20
BATCH = 4  # A factor on the window network's batch size.

SETTLED, MOST_EFFORT = 0.002, 1.1
"""The steps grow with the audit's shortfall, in units of this, up to that factor."""

MOST_PASSES = 36  # Over scarce data, before the stage shortens its training for that.
LOCAL_GAIN = 0.002  # A smaller gain is left in the error bar.

DECIDING_SITES = 2**16
"""Boundaries and symmetries are judged on about so many sites of the validation split."""

ASYMMETRY = 5e-4
"""A move that costs less than this, beyond the noise, serves to multiply the training data."""


class DeepChain:
    """The audit also finds, by held-out likelihood, the boundaries and the moves to train with."""

    def __init__(self, ensemble: Ensemble, context: Context, steps: int) -> None:
        self.differ = not ensemble.homogeneous
        self.ensemble = ensemble = ensemble.alike or ensemble
        self.context, self.settings = context, context.settings
        self.rings = ensemble.box.maybe_periodic if ensemble.sides == ensemble.box.shape else ()
        standard = Chain(steps=max(steps, 1), noise=1e-3)
        self.audit, self.found, self.weights = self._run("deep_audit", ensemble, standard, {})

    def estimate(self) -> Estimate:
        chain, details = self.settings.chain, self.found.details
        ensemble = _decided(self.ensemble, details["gains"])
        # To a network that has learnt nothing, every move is a symmetry.
        learnt = self.audit.entropy < independent_entropy(self.ensemble) - 0.01
        shown = [_all_moves(self.ensemble)[index] for index in details["moves"] if learnt]
        alike, possible = dict.fromkeys([*ensemble.symmetries.moves, *shown]), _all_moves(ensemble)
        ensemble = ensemble.with_moves(move for move in alike if move in possible)
        share = float(np.clip(self.found.unfinished / SETTLED, 0.25, MOST_EFFORT))
        same = chain.width == Chain.width and chain.layers in ("auto", LAYERS)
        starts = {"deep_audit": self.weights} if same else {}
        chain = replace(chain, steps=math.ceil(chain.steps * share))
        estimate, self.found, _ = self._run("deep", ensemble, chain, starts)
        return estimate

    @property
    def suffices(self) -> bool:
        """Whether weights of each site's own would gain no more than further training may."""
        return self.found.details.get("local_gain", 0) < LOCAL_GAIN + self.found.unfinished / 2

    def _run(
        self, name: str, ensemble: Ensemble, chain: Chain, starts: dict[str, Weights]
    ) -> tuple[Estimate, Measurement, Weights]:
        stream, sites, rings = self._stream(ensemble), ensemble.sites, self.rings
        # Scarce data gets small batches. A crop that is larger than one replaces several steps.
        available, usual = stream.lattice.training_sites, BATCH * chain.batch_size
        size = max(int(min(usual, 16384, available / 16)), math.prod(stream.crop), 8)
        steps = min(chain.steps * min(1, usual / size), MOST_PASSES * available / size)
        training = replace(deepened(chain, LAYERS, steps, size), context=CONTEXT)

        def build() -> DeepModule:
            model = DeepModel(sites, Box(ensemble.sides, ensemble.wraps, undecided=rings), training)
            return DeepModule(model, training, training.steps)

        def measure(module: DeepModule, split: str, effort: float) -> Measurement:
            network, details = module.network, dict[str, Any]()
            if effort == 1:
                details["moves"] = self._moves(network) if name == "deep_audit" else []
                details["gains"] = _edge_gains(network, stream)
            network.wraps = _decided(ensemble, details.get("gains", [])).wraps
            if effort == 1 and self.differ:
                details["local_gain"] = local_gain(network, stream)
            count = max(DECIDING_SITES, (effort / 2 / chain.noise) ** 2)
            found = measure_deep(network, stream, split, min(count, 2**21 * effort**2))
            network.wraps = ensemble.wraps
            return replace(found, details=found.details | details)

        stage = Stage(name, build, stream, measure, training.steps * size / available, starts)
        found, weights = run_stage(stage, self.context)

        decided = _decided(ensemble, gains := found.details["gains"])
        seen = Box(stream.view, seen_wraps(decided.wraps, stream.view, ensemble.sides))
        doubts = [max(0, gain + error) for gain, error in gains if abs(gain) <= 3 * error]
        doubts += _unseen_constants(ensemble, seen)
        weak, unfinished = found.details.get("local_gain", 0), found.unfinished
        if name == "deep":
            weak = math.hypot(weak, paired_gain(self.found, found))
            unfinished *= slowness(self.found, found)
        shortfall = Shortfall(unfinished, found.overfit, weak)
        estimate = compose_bound(decided, found, shortfall, seen, math.hypot(*doubts))
        return replace(estimate, notes=_notes(self.ensemble.box, decided.box)), found, weights

    def _stream(self, ensemble: Ensemble) -> GridDataModule:
        return GridDataModule(DeviceLattice(ensemble, self.context.device), self.context.seed)

    def _moves(self, network: DeepModel) -> list[int]:
        """Which reflections and transpositions leave the held-out likelihood as it is."""
        stream = self._stream(self.ensemble.with_moves(_all_moves(self.ensemble)))
        count = min(stream.lattice.moves, 8)  # In 3D, the reflections.
        found = [measure_deep(network, stream, "validation", 2**15, move) for move in range(count)]
        changes = [difference(each, found[0]) for each in found]
        return [move for move, (gain, error) in enumerate(changes) if gain > -ASYMMETRY - 3 * error]


def slowness(short: Measurement, long: Measurement) -> float:
    """The factor by which `unfinished` is too hopeful, as it is when the shortfall falls more
    slowly than 1/√steps: what the longer training gained, over what the two allowances foretold."""
    foretold = max(short.unfinished - long.unfinished, short.unfinished / 2, SETTLED / 2)
    return max(1.0, paired_gain(long, short) / foretold)


def _all_moves(ensemble: Ensemble) -> tuple[Move, ...]:
    names = {"mirror", "transpose"}
    return Symmetries.generate(names, ensemble.sides, ensemble.wraps, ensemble.masks).moves


def _unseen_constants(ensemble: Ensemble, seen: Box) -> list[float]:
    """What reading a ring as infinite misses: the choice of an ordered state, once for the box,
    and once for each ring whose sites keep an order that the other rings do not share."""
    sample, sides, found = spread_sample(ensemble.values), ensemble.sides, []

    def similarity(*axes: int) -> float:
        moved = np.roll(sample, [sample.shape[a + 1] // 2 for a in axes], [a + 1 for a in axes])
        return float(ensemble.sites.similarity(sample, moved).mean())

    for axis in np.flatnonzero(seen.periodic).tolist():
        along, across = similarity(axis), similarity(*range(len(sides)))
        found.append(max(0, along - across) / max(1 - across, 0.5) / sides[axis])
    whole = [1 / math.prod(seen.shape)] if found else []
    return [error_model.LARGE_BOX * each for each in found + whole]


def _edge_gains(network: DeepModel, stream: GridDataModule) -> list[tuple[float, float]]:
    """For each undecided axis, what seeing round its edge adds to ⟨ln p⟩, and the error of that."""
    ensemble, gains = stream.lattice.ensemble, []
    if not any(ensemble.box.undecided) or stream.view != ensemble.box.shape:
        return []
    cut = measure_deep(network, stream, "validation", DECIDING_SITES)
    for axis, side in enumerate(ensemble.sides):
        closed = cut
        if ensemble.box.undecided[axis] and side >= SHORTEST_RING:
            network.wraps = tuple(w or a == axis for a, w in enumerate(ensemble.wraps))
            closed = measure_deep(network, stream, "validation", DECIDING_SITES)
        gains.append(difference(closed, cut))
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
