"""The functions for particles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mice.api.shared import estimate
from mice.errors import InputError, is_auto
from mice.estimate import Estimate
from mice.settings import Settings
from mice.snapshots import Treatment
from mice.thermodynamics.free_energy import FreeEnergy, checked_state, free_energy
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
    forces: Any = None,
    energies: Any = None,
    molecules: Any = "auto",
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
            the surrogate, or the chain where that does not apply. In 2D a `resolution` makes it
            the ladder.
        seed: Fixes the networks' start and the samples.
        periodic: One flag, or one flag per axis. By default, true or what `positions` brings.
        species: A label for each particle, or for each particle of each frame.
        symmetries: Any of "mirror", "half_turn" and "transpose".
        settings: Steps, critic, device and the like.
        phase: "fluid", "solid" if every particle stays by its own site, or "auto" to detect it.
        forces: In the shape of the positions, and in any units. They sharpen the fit.
        energies: The total potential energy of each frame, in any units. They show the gap,
            ½ Var(βE − U) / N, which is then subtracted. For both, None takes what `positions`
            brings, and False ignores that.
        molecules: A label for each atom; "auto" to take them from `positions` or find the bonds;
            or False for free atoms. With molecules the entropy is per molecule, over the ideal gas
            of the same ones.

    Returns:
        An `Estimate`, whose `entropy` is that excess per particle.

    Example:
        >>> gas = numpy.random.default_rng(0).random((50, 200, 3))
        >>> brief = mice.Settings(surrogate=mice.Surrogate(effort=0.02, audit_steps=0))
        >>> found = mice.estimate_excess_entropy(gas, box=[1, 1, 1], settings=brief)
        >>> found.phase, abs(found.entropy) < 3 * found.error  # An ideal gas has none.
        ('fluid', True)
    """
    stored = {"species": species, "forces": forces, "energies": energies, "molecules": molecules}
    data = _particles(positions, box, periodic, symmetries, stored)
    apart, bonded = "auto" if species is None else True, molecules is not False and "auto"
    return estimate(data, method, seed, settings, None, Treatment(resolution, apart, phase, bonded))


def estimate_free_energy(
    positions: Any,
    temperature: float,
    *,
    pressure: float = 0,
    box: Any = None,
    masses: Any = None,
    length_unit: str | float | None = None,
    energy_unit: str | float | None = None,
    **keywords: Any,
) -> FreeEnergy:
    """The absolute entropy, the enthalpy and the free energies, per atom or molecule.

    S = s_ex + the ideal gas's entropy, H = ⟨E⟩ + kinetic energy + PV, and G = H − TS. The estimate
    of s_ex never sees the temperature.

    Args:
        positions, box: As for `estimate_excess_entropy`, in 3D.
        temperature: That of the run, in kelvin. Any forces are checked against it.
        pressure: That of the run, in bar.
        masses: In daltons: a number, a list by species, or {"Ar": 39.95}.
        length_unit: "angstrom", "nm" or metres.
        energy_unit: "eV", "kcal/mol", "kJ/mol", "hartree" or joules. Forces are in this over the
            unit of length. These three override what `positions` brings.
        keywords: Any other of `estimate_excess_entropy`, such as `energies` and `seed`.

    Returns:
        A `FreeEnergy`. Without energies it has the entropies alone.

    Raises:
        ValueError: If the data or a setting cannot be used, or the masses or units are unknown.

    Example:
        >>> side = 34.52 * 200 ** (1 / 3)  # 200 atoms of argon at 298.15 K and 1 bar
        >>> gas = side * numpy.random.default_rng(0).random((50, 200, 3))
        >>> brief = mice.Settings(surrogate=mice.Surrogate(effort=0.02, audit_steps=0))
        >>> given = {"box": side, "masses": 39.948, "length_unit": "angstrom", "settings": brief}
        >>> round(mice.estimate_free_energy(gas, 298.15, pressure=1, **given).molar_entropy)
        155
    """
    from mice.readers.units import declared

    stored = {name: keywords.pop(name, None) for name in ("species", "forces", "energies")}
    labels = stored["species"]
    if np.ndim(masses) and labels is not None and np.asarray(labels[0]).dtype.kind in "US":
        raise InputError('The species have names, so give masses by name: {"O": 16.0, "H": 1.0}.')
    data = declared(_particles(positions, box, None, (), stored), masses, length_unit, energy_unit)
    checked_state(data, None, temperature, pressure)  # Before the long estimate.
    return free_energy(data, estimate_excess_entropy(data, **keywords), temperature, pressure)


def _particles(positions: Any, box: Any, periodic: Any, symmetries: Any, stored: dict) -> Particles:
    """With what is `stored` in place of their own, which None and "auto" keep, and False drops."""
    from mice.readers.objects import as_particles

    data = positions if isinstance(positions, Particles) else as_particles(positions, box)
    if data is None and box is None:
        raise InputError("Give box: the side lengths, or a cell with a vector in each row.")
    if data is None or (data is positions and box is not None):
        data = replace(data, box=box) if data else Particles(positions, box)
    given = {k: v for k, v in stored.items() if not (v is None or v is True or is_auto(v))}
    given |= {name: None for name, each in given.items() if each is False}
    if "species" in given:  # The old species' names and masses are not theirs.
        given |= {"names": (), "masses": _masses_of(given["species"], data)}
    given |= {} if periodic is None else {"periodic": periodic}
    return replace(data, **given, symmetries=symmetries or data.symmetries)


def _masses_of(species: Any, data: Particles) -> list[float] | None:
    """Of new species in their sorted order, if the atoms of each had one mass."""
    if data.masses is None or not hasattr(species, "__len__") or not len(species):
        return None
    labels = np.asarray(species[0] if np.ndim(species[0]) else species)
    old = np.zeros(len(labels), int) if data.species is None else np.asarray(data.species[0])
    if old.shape != labels.shape or old.dtype.kind not in "iu" or old.max() >= len(data.masses):
        return None
    each = [np.unique(np.take(data.masses, old[labels == label])) for label in np.unique(labels)]
    return [float(one[0]) for one in each] if all(len(one) == 1 for one in each) else None
