"""Numbers, as text spells them."""

import re

import numpy as np

_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.I)


def is_number(token: str) -> bool:
    return _NUMBER.fullmatch(token) is not None


def as_numbers(tokens: np.ndarray) -> np.ndarray:
    """Floats, with NaN for whatever is not a number."""
    if tokens.dtype.kind != "U":
        return tokens.astype(float)
    distinct, index = np.unique(tokens, return_inverse=True)
    return np.array([float(t) if is_number(t) else np.nan for t in distinct.tolist()])[index]
