"""One trained stage from start to finish: resume or start it, train it, measure it, store it."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from mice.statistics import error_model
from mice.statistics.measurement import Measurement, paired_gain
from mice.threads import derive_seed
from mice.training.fit import fit
from mice.training.module import BoundModule
from mice.training.stream import Stream
from mice.training.workspace import Context

Weights = dict[str, Tensor]

PRIOR = 60
"""The inverse variance of the prior on the weights, which tells once data is seen repeatedly."""


@dataclass(frozen=True)
class Stage:
    """What to train.

    Attributes:
        build: Makes the module with fresh weights.
        measure: The module's bound on a split, at a fraction of the full precision.
        starts: Weights from which training may start, by name. The best on validation is taken.
        reuse: How many times over a full training sees each independent training sample.
        header: Stored in the checkpoint beside the measurement.
    """

    name: str
    build: Callable[[], BoundModule]
    stream: Stream
    measure: Callable[[Any, str, float], Measurement]
    reuse: float
    starts: dict[str, Weights] = field(default_factory=dict)
    header: dict[str, Any] = field(default_factory=dict)


class Trained(NamedTuple):
    weights: Weights
    steps: int
    measured: Callable[[], Measurement]  # Waits for the measurement, and stores the stage.


def run_stage(stage: Stage, context: Context) -> tuple[Measurement, Weights]:
    """The stage's measurement and weights, from its checkpoint if it is finished."""
    trained = train_stage(stage, context)
    return trained.measured(), trained.weights


def train_stage(stage: Stage, context: Context, pool: Executor | None = None) -> Trained:
    """With a `pool`, the measurement starts there at once."""
    settings, _, workspace, _ = context
    stored = workspace.load(stage.name)
    if stored and "measurement" in stored:
        found = Measurement(**stored["measurement"])
        return Trained(stored["weights"], found.details["steps"], lambda: found)
    if stage.name.endswith("audit"):  # No setting may weaken it.
        context = context._replace(settings=replace(settings, trainer={}, callbacks=()))
    torch.default_generator.manual_seed(derive_seed(stage.stream.seed, stage.name))
    module = stage.build().to(stage.stream.device)
    module.stage = stage.name
    size = stage.stream.batch_size = module.settings.batch_size
    if stage.reuse > 1 and module.schedule.rule != "plateau":
        # Scarce data is soon learnt by heart: restrain the weights, and train for less.
        module.prior = PRIOR * (stage.reuse - 1) / (module.schedule.steps * size)
        module.schedule.shorten(min(1, max(0.25, 2 / math.sqrt(stage.reuse))))
    start = stored or {"details": {"start": _start(module, stage, context)}}
    details = fit(module, stage.stream, context, start)
    details |= {"steps": module.done, "curve": module.curve}
    weights = {name: value.cpu() for name, value in module.kept["best"].items()}
    measure = partial(_measure, module, stage)
    outcome = pool.submit(measure).result if pool else measure

    def measured() -> Measurement:
        workspace.progress(f"{stage.name}, evaluating")
        found = outcome()
        found = replace(found, details={**found.details, **details})
        checkpoint = {**stage.header, "measurement": asdict(found), "weights": weights}
        workspace.save(stage.name, {**checkpoint, "hyper_parameters": module.description()})
        return found

    return Trained(weights, module.done, measured)


def _start(module: BoundModule, stage: Stage, context: Context) -> str:
    """Load the weights to start from, and say whose they are."""
    transfer = context.settings.transfer
    if transfer == "temperature" and (hotter := context.workspace.warm_start(stage.name)):
        module.adopt(hotter[1]["weights"])
        module.schedule.shorten(module.settings.transfer_fraction)
        module.schedule.peak_rate *= module.warm_rate
        return hotter[0]
    if transfer == "none" or not stage.starts:
        return "scratch"
    scores = {}
    for name, weights in stage.starts.items():
        module.adopt(weights)
        with torch.no_grad():
            batches = stage.stream.validation if len(stage.starts) > 1 else []
            scores[name] = module.pooled([*map(module.eval().score, batches)]) if batches else 0.0
    best = max(scores, key=lambda name: scores[name])
    module.train().adopt(stage.starts[best])
    module.schedule.peak_rate *= module.warm_rate
    return best


@torch.no_grad()
def _measure(module: BoundModule, stage: Stage) -> Measurement:
    """Measure the best weights, and what unfinished training and overfitting may have cost."""
    module.eval()
    module.network.load_state_dict(module.kept["midway"])
    midway = stage.measure(module, "test", 0.2)
    module.network.load_state_dict(module.kept["best"])
    final = stage.measure(module, "test", 0.2)
    result = stage.measure(module, "test", 1.0)
    overfit = 0.0
    if stage.reuse > 0.5:
        overfit = error_model.OVERFIT * paired_gain(stage.measure(module, "train", 0.5), result)
    gain = max(0.0, final.value - midway.value) * (module.kept_step > 0.6 * module.schedule.steps)
    return replace(result, unfinished=error_model.UNFINISHED[module.rule] * gain, overfit=overfit)
