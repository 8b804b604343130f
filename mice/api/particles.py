"""The functions for particles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mice.api.shared import estimate
from mice.errors import InputError
from mice.estimate import Estimate
from mice.methods.for_particles import Treatment
from mice.readers.objects import as_particles
from mice.settings import Settings
from mice.training.workspace import Workspace
from mice.trajectory import Particles


def estimate_excess_entropy(
    positions: Any,
    box: Any = None,
    *,
    resolution: float | str = "auto",
    method: str = "auto",
    seed: int = 0,
    periodic: bool | Sequence[bool] | None = None,
    species: Any = None,
    symmetries: Sequence[str] = (),
    settings: Settings | None = None,
    phase: str = "auto",
) -> Estimate:
    """The entropy per particle over the ideal mixture of the same density, in nats.

    The default method fits a model q ∝ e^(−U) to the frames, and integrates its free energy:
    s_ex ≤ ⟨U⟩ / N + ln Z_ex / N, with equality where the model is right.

    Args:
        positions: Shape (frames, particles, dim), or a list of frames, in time order. Or a
            `Particles`, a list of `ase.Atoms`, or an MDAnalysis `Universe` or `AtomGroup`, each of
            which brings its own cells and species.
        box: The side lengths; or a cell (dim, dim) with a vector in each row; or a cell for each
            frame. Along an open axis the particles lie within the cell.
        resolution: Pixels per unit length. With "auto" the ladder has about 12 pixels between
            particles, and the surrogate and the chain use none.
        method: "surrogate" or "chain"; in 2D also "ladder", "compression" or "naive". "auto" is
            the surrogate in 3D and the ladder in 2D, or the chain where those do not apply.
        seed: Fixes the networks' start and the samples.
        periodic: One flag, or one flag per axis. By default, true or what `positions` brings.
        species: A label for each particle, or for each particle of each frame.
        symmetries: Any of "mirror", "half_turn" and "transpose".
        settings: Steps, critic, device and the like.
        phase: "fluid", "solid" if every particle stays by its own site, or "auto" to detect it.

    Returns:
        An `Estimate`, whose `entropy` is that excess per particle.

    Raises:
        ValueError: If the data or a setting cannot be used.

    Example:
        >>> gas = numpy.random.default_rng(0).random((50, 200, 3))
        >>> brief = mice.Settings(surrogate=mice.Surrogate(effort=0.02, audit_steps=0))
        >>> found = mice.estimate_excess_entropy(gas, box=[1, 1, 1], settings=brief)
        >>> found.phase, abs(found.entropy) < 3 * found.error  # An ideal gas has none.
        ('fluid', True)
    """
    data = positions if isinstance(positions, Particles) else as_particles(positions, box)
    if data is None and box is None:
        raise InputError("Give box: the side lengths, or a cell with a vector in each row.")
    if data is None or (data is positions and box is not None):
        data = replace(data, box=box) if data else Particles(positions, box)
    given: dict[str, Any] = {"species": species, "periodic": periodic}
    declared = {name: value for name, value in given.items() if value is not None}
    data = replace(data, **declared, symmetries=symmetries or data.symmetries)
    treatment = Treatment(resolution, "auto" if species is None else True, phase)
    return estimate(data, method, seed, settings or Settings(), Workspace(), treatment)
