"""The methods, and which of them `auto` tries first."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from operator import methodcaller as call
from pkgutil import resolve_name
from typing import Any

from mice.errors import InputError, require_choice
from mice.estimate import Estimate


@dataclass(frozen=True)
class Method:
    """A way from data to an entropy.

    Args:
        name: In results and folders.
        lattice: Called as `lattice(problem, **options)` for an `Estimate`, if the method suits
            lattices. The problem has `.snapshots`, `.settings` and `.seed`.
        particles: Likewise for particles, whose problem has `.particles`.
        options: Its own settings, with their defaults. The command's key is `+name.option`.
        reads: The fields of `Settings` that change its result.
        revisions: The first names a run's folder, and the last is today's. Append one when the
            same settings come to give a better result: an earlier one is then redone if it doubts
            its own model, and else shown as it is. Replace them all if no stored stage can be used.
        particle_revisions: The same for particles, where they differ.
        pixels: Whether it takes particles in 2D as a lattice of pixels.
        baseline: Whether it only serves for comparison.
        then: The method that `auto` turns to if the data breaks this one's assumptions.

    Returns:
        What the functions take as `method`. The command takes its dotted name.

    Example:
        >>> def count_states(problem):
        ...     bound = numpy.log(len(numpy.unique(problem.snapshots.values)))
        ...     return mice.Estimate(bound, 0.0, bound)
        >>> dice = numpy.random.default_rng(0).integers(6, size=(100, 50))
        >>> print(mice.estimate_entropy(dice, method=mice.Method("states", count_states)))
        1.79176 ± 0.00000 nats (bulk 1.79176)
    """

    name: str
    lattice: Callable[..., Estimate] | None = None
    particles: Callable[..., Estimate] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    reads: tuple[str, ...] = ()
    revisions: tuple[int, ...] = (1,)
    particle_revisions: tuple[int, ...] = ()
    pixels: bool = False
    baseline: bool = False
    then: str | None = None


def _trained(name: str, *reads: str, **more: Any) -> Method:
    """A built-in one that trains, and reads the settings of its own name."""
    training = ("split", "transfer", "precision", "trainer", "callbacks")
    return Method(name, reads=(name, *training, *reads), revisions=(1, 2), **more)


LADDER = _trained(
    "ladder", "critic", lattice=call("ladder"), particle_revisions=(1,), pixels=True, then="chain"
)
SURROGATE = _trained("surrogate", particles=call("surrogate"), then="chain")
CHAIN = _trained("chain", lattice=call("chain"), particles=call("chain"), particle_revisions=(2,))
COMPRESSION = Method("compression", call("baseline", "compression"), pixels=True, baseline=True)
NAIVE = Method("naive", call("baseline", "naive"), pixels=True, baseline=True)

METHODS = {each.name: each for each in (LADDER, SURROGATE, CHAIN, COMPRESSION, NAIVE)}


def first_choice(dimension: int | None, pixels: bool = False) -> Method:
    """For a lattice, or for particles in so many dimensions, which may be given `pixels`."""
    return LADDER if dimension is None or (dimension == 2 and pixels) else SURROGATE


def find_method(method: Any) -> Method | None:
    """From its name, or the dotted name of a user's own. None stands for auto."""
    if isinstance(method, str) and "." in method:
        try:
            method = resolve_name(method)
        except (ImportError, AttributeError, ValueError) as error:
            remedy = "Put its folder on PYTHONPATH."
            raise InputError(f"Cannot import method={method}. {remedy}") from error
    if isinstance(method, Method):
        return method
    require_choice("method", method, ("auto", *METHODS))
    return METHODS.get(method)
