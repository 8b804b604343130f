"""Units, as files name them. Frames with energies or forces are brought to Å and eV."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.findings import Finding
from mice.frame import Frame
from mice.readers.spellings import Masses, Unit, is_number
from mice.trajectory import Particles, carried, carrying

ANGSTROM, BOHR = 1e-10, 5.29177210903e-11
EV, HARTREE, MOLE = 1.602176634e-19, 4.3597447222071e-18, 6.02214076e23

_LENGTHS = {
    "å|ang|angstroms?": ANGSTROM,
    "nm|nanomet(er|re)s?": 1e-9,
    "[uµμ]m|microns?|micromet(er|re)s?": 1e-6,
    "pm|picomet(er|re)s?": 1e-12,
    "bohrs?": BOHR,
}
_OTHERS = {
    "m|met(er|re)s?|j|joules?|n|newtons?": 1.0,
    "ev|electronvolts?": EV,
    "ha|hartrees?": HARTREE,
    "ry|rydbergs?": HARTREE / 2,
    "kj|kjoule|kilojoules?": 1e3,
    "kcal|kilocalories?": 4184.0,
    "mol|mole": MOLE,
}


def metres(unit: str) -> float | None:
    """The length that a name such as nm stands for."""
    found = (size for name, size in _LENGTHS.items() if re.fullmatch(name, unit.strip().lower()))
    return next(found, None)


def in_si(unit: str) -> float | None:
    """The size of a unit such as eV, "kJ mol-1 nm-1" or "kcal/(mol*angstrom)"."""
    size, below = 1.0, False
    terms = re.findall(r"(/?)[ (]*([^\W\d]+|[\d.]+)(?:\^?([-+]\d+))?", unit.lower())
    for slash, name, power in terms:
        found = [v for k, v in (_LENGTHS | _OTHERS).items() if re.fullmatch(k, name)]
        if not found and not re.fullmatch(r"\d+\.?\d*", name):
            return None
        below |= bool(slash)
        size *= (found[0] if found else float(name)) ** (int(power or 1) * (-1 if below else 1))
    return size if terms else None


def with_units(frame: Frame, force: float | None, energy: float | None) -> Frame:
    """For forces and energies in units of their own, in newtons and joules if they are known."""
    wanted = [force] * ("forces" in frame.arrays) + [energy] * ("energies" in frame.values)
    if frame.length_unit is None or not wanted or None in wanted:
        return frame
    arrays, energy = dict(frame.arrays), energy or EV
    if force and "forces" in arrays:
        arrays["forces"] = arrays["forces"] * np.float64(force * frame.length_unit / energy)
    return replace(frame, arrays=arrays, energy_unit=energy)


def in_angstrom_and_ev(frame: Frame) -> Frame:
    """The frame as it is, unless both of its units are known."""
    if not frame.length_unit or not frame.energy_unit:
        return replace(frame, energy_unit=None) if frame.energy_unit else frame
    scale, factor = float(f"{frame.length_unit / ANGSTROM:.15g}"), frame.energy_unit / EV
    if scale != 1:
        cell, origin = (None if x is None else scale * x for x in (frame.cell, frame.origin))
        bare = replace(frame, cell=None, origin=None)
        mapped = bare.mapped(scale * np.eye(bare.positions.shape[1]))
        frame = replace(mapped, cell=cell, origin=origin)
    arrays = dict(frame.arrays)
    if "forces" in arrays:
        arrays["forces"] = arrays["forces"] * np.float64(factor)
    values = {k: v * factor if k == "energies" else v for k, v in frame.values.items()}
    return replace(frame, arrays=arrays, values=values, length_unit=ANGSTROM, energy_unit=EV)


def _positive(value: Any) -> float:
    return float(value) if is_number(str(value)) and 0 < float(value) < np.inf else 0


def _given_masses(masses: Masses, names: Sequence[str], known: Any) -> tuple[float, ...]:
    """The setting `masses`, by species. A mapping may leave out those that are known."""
    count = max(1, len(names))
    if isinstance(masses, Mapping):
        given = {str(name): mass for name, mass in masses.items()}
        merged = dict(zip(names, known or (), strict=False)) | given
        strays = known and given.keys() - set(names)
        values = [] if strays else [merged.get(name) for name in names]
    else:
        values = list(masses) if isinstance(masses, Sequence | np.ndarray) else [masses] * count
    wrong = [value for value in values if not _positive(value) and value != 0]
    if isinstance(masses, str) or len(values) != count or not any(map(_positive, values)) or wrong:
        cause = f"masses={masses} must give each species' mass in daltons, in order or by name."
        raise InputError(f"{cause} The species: {', '.join(names[:12]) or 'one, with no name'}.")
    return tuple(map(_positive, values))


def declared(
    particles: Particles, masses: Masses | None, length_unit: Unit, energy_unit: Unit
) -> Particles:
    """These settings override the file's. Energies and forces go to eV, and lengths stay."""
    if masses is not None:
        names = particles.names
        if not names and particles.species is not None:
            names = [*map(str, np.unique(np.hstack(particles.species)))]
        particles = replace(particles, masses=_given_masses(masses, names, particles.masses))
    length = metres(str(length_unit)) or _positive(length_unit)
    if length_unit is not None and not 0 < length < 1:
        raise InputError(f"length_unit={length_unit} must be angstrom, nm, or metres (3.4e-10).")
    if length and length != particles.length_unit:
        if own := particles.length_unit:
            note = Finding(f"length_unit={length_unit} overrides the file's {own:g} m.", "units")
            particles = replace(particles, energy_unit=None, notes=(*particles.notes, note))
        particles = replace(particles, length_unit=length)
    if energy_unit is None:
        return particles
    joules = _positive(energy_unit) or in_si(str(energy_unit)) or 0
    if not 0 < joules <= 1 or metres(str(energy_unit)):
        raise InputError(f"energy_unit={energy_unit} must be eV, kcal/mol, kJ/mol, hartree or J.")
    stored = {k: each for k, each in carried(particles).items() if k in ("forces", "energies")}
    for key in (key for key, each in stored.items() if not hasattr(each, "__len__")):
        raise InputError(f"{key} must have an entry for each frame.")
    scaled = {key: [np.multiply(x, joules / EV) for x in each] for key, each in stored.items()}
    return carrying(replace(particles, energy_unit=EV), scaled)
