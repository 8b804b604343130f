"""Units, as files name them. Frames with energies or forces are brought to Å and eV."""

import re
from dataclasses import replace

import numpy as np

from mice.frame import Frame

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
        return replace(frame, energy_unit=None)
    scale, factor = float(f"{frame.length_unit / ANGSTROM:.15g}"), frame.energy_unit / EV
    if scale != 1:
        cell, origin = (None if x is None else scale * x for x in (frame.cell, frame.origin))
        bare = replace(frame, cell=None, origin=None)
        frame = replace(
            bare.mapped(scale * np.eye(bare.positions.shape[1]), cell=cell), origin=origin
        )
    arrays = dict(frame.arrays)
    if "forces" in arrays:
        arrays["forces"] = arrays["forces"] * np.float64(factor)
    values = {k: v * factor if k == "energies" else v for k, v in frame.values.items()}
    return replace(frame, arrays=arrays, values=values, length_unit=ANGSTROM, energy_unit=EV)
