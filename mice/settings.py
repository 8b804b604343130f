"""The estimators' settings. The Hydra config has the same names and the same defaults."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mice.errors import InputError, require_choice, require_integer, require_number

_REMEDIES = {
    "Set ladder.steps or chain.steps, or add an EarlyStopping callback.": (
        "max_steps min_steps max_epochs min_epochs max_time limit_train_batches fast_dev_run "
        "overfit_batches"
    ),
    "A network trains on one device: set device, and sweep with a launcher to use several.": (
        "accelerator devices num_nodes strategy sync_batchnorm plugins"
    ),
    "The epochs follow from ladder.steps, and validation from split.validation.": (
        "val_check_interval check_val_every_n_epoch limit_val_batches num_sanity_val_steps "
        "inference_mode"
    ),
    "Raise ladder.batch_size or chain.batch_size.": "accumulate_grad_batches",
    "Set precision, logger and callbacks at the top level.": "precision logger callbacks barebones",
}
OWNED = {key: remedy for remedy, keys in _REMEDIES.items() for key in keys.split()}
"""The Trainer's arguments that other settings own, and what to use instead."""

AS_IT_IS = [
    *((key, 1) for key in ("devices", "num_nodes", "accumulate_grad_batches")),
    *((key, "auto") for key in ("accelerator", "devices", "strategy")),
    ("num_sanity_val_steps", 0),
]


@dataclass(frozen=True)
class Training:
    """How one network is trained.

    Attributes:
        steps: The most optimiser steps. A level stops sooner once it gains less than `noise`.
        batch_size: Samples in a step.
        learning_rate: The peak rate.
        weight_decay: Decoupled for SOAP, and added to the gradient for Adam.
        optimizer: "soap" or "adam".
        stop: "schedule" lowers the rate over `steps`. "plateau" is the paper's rule: a constant
            rate, until the exponential average of the bound stops rising.
        transfer_fraction: The share of `steps` that follows a start from a hotter run.
        audit_steps: Steps of the independent network that checks for a weak one; 0 for none.
        noise: Evaluation goes on until it adds less than this to the error of the entropy.
    """

    steps: int = 400
    batch_size: int = 256
    learning_rate: float = 0.01
    weight_decay: float = 0.0
    optimizer: str = "soap"
    stop: str = "schedule"
    transfer_fraction: float = 0.25
    audit_steps: int = 200
    noise: float = 1e-4

    def __post_init__(self) -> None:
        group = type(self).__name__.lower()
        require_integer(f"{group}.steps", self.steps, 1)
        require_integer(f"{group}.batch_size", self.batch_size, 8, 16384)
        require_integer(f"{group}.audit_steps", self.audit_steps, 0)
        require_number(f"{group}.learning_rate", self.learning_rate, 1e-12)
        require_number(f"{group}.weight_decay", self.weight_decay, 0, 0.999)
        require_number(f"{group}.transfer_fraction", self.transfer_fraction, 1e-3, 99.9)
        require_number(f"{group}.noise", self.noise, 1e-7)
        require_choice(f"{group}.optimizer", self.optimizer, ("soap", "adam"))
        require_choice(f"{group}.stop", self.stop, ("schedule", "plateau"))


@dataclass(frozen=True)
class Ladder(Training):
    """The ladder's settings: s = s(site) − Σ M(X_k) / (2 V_k), with a network for each M.

    Args:
        steps, batch_size, learning_rate, weight_decay, optimizer, stop, transfer_fraction,
            audit_steps, noise: How each network is trained, as `mice.settings.Training` explains.
        objective: "infonce", or "dv" with a moving-average denominator.
        largest: Sites in the largest block, "auto", or "box" to go up to two halves of the box.
        only: A block shape, to measure that one level alone.
        count: Whether small blocks of discrete data are counted. If not, only one site is.
        extrapolation: "fit" for M = αℓ + c, or "area" for the paper's Eq. 10.
        smallest_block: False leaves out the entropy of one site, as the paper's Eq. 8 does.

    Returns:
        The `ladder` of `Settings`.

    Example:
        >>> mice.Settings(ladder=mice.Ladder(steps=150, largest=64)).ladder.largest
        64
    """

    objective: str = "infonce"
    largest: int | str = "auto"
    only: Sequence[int] | None = None
    count: bool = True
    extrapolation: str = "fit"
    smallest_block: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("ladder.objective", self.objective, ("infonce", "dv"))
        require_choice("ladder.extrapolation", self.extrapolation, ("fit", "area"))
        require_choice("ladder.count", self.count, (True, False))
        require_choice("ladder.smallest_block", self.smallest_block, (True, False))
        if self.largest not in ("auto", "box"):
            require_integer("ladder.largest (auto, box, or sites)", self.largest, 1)
        if self.only is not None:
            if not isinstance(self.only, list | tuple):
                raise InputError(f"ladder.only is {self.only!r}; give a shape, such as [16,8].")
            for side in self.only:
                require_integer("a side of ladder.only", side, 1)


@dataclass(frozen=True)
class Chain(Training):
    """The chain's settings: s = −⟨ln p(a site | the sites before it)⟩, with a network for p.

    Args:
        steps, batch_size, learning_rate, weight_decay, optimizer, stop, transfer_fraction,
            audit_steps, noise: How the network is trained, as `mice.settings.Training` explains.
        width: Units in each hidden layer.
        context: About how many earlier sites the network sees.
        layers: Of the deep chain; 0 for the window network alone. "auto" tries both.

    Returns:
        The `chain` of `Settings`.

    Example:
        >>> mice.Settings(chain=mice.Chain(steps=500)).chain.steps
        500
    """

    steps: int = 1800
    batch_size: int = 1024
    learning_rate: float = 0.005
    noise: float = 2.5e-4
    width: int = 64
    context: int = 56
    layers: int | str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_integer("chain.width", self.width, 1, 4096)
        require_integer("chain.context", self.context, 1, 1024)
        if self.layers != "auto":
            require_integer("chain.layers (auto, or a number)", self.layers, 0, 32)


@dataclass(frozen=True)
class Surrogate:
    """The surrogate's settings: N s_ex ≤ ⟨U⟩ + ln Z_ex, with a model U fitted to the particles.

    Args:
        cutoff: The range of the pair terms, in spacings, (V/N)^(1/dim).
        knots: Of each pair's spline.
        triplets: Whether the model has three-body terms, or "auto" to use them where they gain.
        effort: A factor on the length of the simulations.
        audit_steps: Steps of the critic that compares the model with the data; 0 for none.

    Returns:
        The `surrogate` of `Settings`.

    Example:
        >>> mice.Surrogate(effort=4).effort  # Half the noise of the integration.
        4
    """

    cutoff: float = 2.5
    knots: int = 24
    triplets: bool | str = "auto"
    effort: float = 1.0
    audit_steps: int = 300

    def __post_init__(self) -> None:
        require_number("surrogate.cutoff", self.cutoff, 1.6, 6)
        require_integer("surrogate.knots", self.knots, 6, 64)
        require_choice("surrogate.triplets", self.triplets, ("auto", True, False))
        require_number("surrogate.effort", self.effort, 0.01, 1000)
        require_integer("surrogate.audit_steps", self.audit_steps, 0)


@dataclass(frozen=True)
class Split:
    """The shares of the snapshots that train and that validate. The rest give the result.

    Args:
        train: With "auto", less the more data there is.
        validation: With 0, as in the paper, training is watched on the training snapshots.

    Returns:
        The `split` of `Settings`.

    Example:
        >>> mice.Split(train=0.8, validation=0)
        Split(train=0.8, validation=0)
    """

    train: float | str = "auto"
    validation: float | str = "auto"

    def __post_init__(self) -> None:
        if self.train != "auto":
            require_number("split.train", self.train, 0.01, 0.9)
        if self.validation != "auto":
            require_number("split.validation", self.validation, 0, 0.499)


@dataclass(frozen=True)
class Settings:
    """Everything that can be chosen, beyond the method and the seed.

    Args:
        ladder, chain, surrogate: Each method's own.
        split: The shares of the snapshots.
        critic: Called as `critic(level=..., sites=...)` to make each level's network. None is
            the seam critic.
        transfer: Where a level's weights start: "size" (a level below), "temperature" (a hotter
            stored run, failing that a level below) or "none".
        device: "cpu", "cuda", "cuda:N", or "auto" for a CUDA GPU if there is one.
        precision: "32-true", or "bf16-mixed" for training in mixed precision.
        threads: Of torch and the surrogate. With "auto" a small network trains on one, while up to
            three evaluate the level below. A large one gets four, and the surrogate every core.
        trainer: Arguments of Lightning's Trainer, such as {"gradient_clip_val": 1}.
        callbacks: Lightning callbacks. Each network starts from their first `state_dict`.
        logger: A Lightning logger, or several.

    Returns:
        What the functions take as `settings`.

    Example:
        >>> settings = mice.Settings(threads=1, trainer={"gradient_clip_val": 1})
        >>> settings.ladder.steps
        400
    """

    ladder: Ladder = field(default_factory=Ladder)
    chain: Chain = field(default_factory=Chain)
    split: Split = field(default_factory=Split)
    critic: Callable[..., Any] | None = None
    transfer: str = "size"
    device: str = "auto"
    precision: str = "32-true"
    threads: int | str = "auto"
    trainer: Mapping[str, Any] = field(default_factory=dict)
    callbacks: Sequence[Any] = ()
    logger: Any = None
    surrogate: Surrogate = field(default_factory=Surrogate)

    def __post_init__(self) -> None:
        require_choice("transfer", self.transfer, ("size", "temperature", "none"))
        if self.device == "mps":
            raise InputError("Apple's GPU lacks the double precision of our sums. Give device=cpu.")
        require_choice("device", str(self.device).split(":")[0], ("auto", "cpu", "cuda"))
        if self.threads != "auto":
            require_integer("threads", self.threads, 1, 4096)
        require_choice("precision", self.precision, ("32-true", "bf16-mixed"))
        for key, value in self.trainer.items():
            if key in OWNED and (key, value) not in AS_IT_IS:
                raise InputError(f"trainer.{key} cannot be honoured. {OWNED[key]}")
