"""Numbers and units of length, as text spells them."""

import re

import numpy as np

ANGSTROM = 1e-10

_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.I)
_LENGTHS = {
    "å|angstroms?": ANGSTROM,
    "nm|nanomet(er|re)s?": 1e-9,
    "[uµμ]m|microns?|micromet(er|re)s?": 1e-6,
}


def is_number(token: str) -> bool:
    return _NUMBER.fullmatch(token) is not None


def as_numbers(tokens: np.ndarray) -> np.ndarray:
    """Floats, with NaN for whatever is not a number."""
    if tokens.dtype.kind != "U":
        return tokens.astype(float)
    distinct, index = np.unique(tokens, return_inverse=True)
    return np.array([float(t) if is_number(t) else np.nan for t in distinct.tolist()])[index]


def metres(unit: str) -> float | None:
    """The length that a name such as nm stands for."""
    found = (size for name, size in _LENGTHS.items() if re.fullmatch(name, unit.strip().lower()))
    return next(found, None)
