"""Which particles are kept, and their species, names and masses."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import PER_ATOM, Frame
from mice.readers.format import Arrays, Request
from mice.readers.frames.omissions import warn_of_parts, warn_of_shapes
from mice.readers.paths import natural_key
from mice.trajectory import Particles

_LABELS = ("species", "name", "element", "residue", "masses")
Kind = tuple[Any, ...]
"""One combination of these labels, as four words and a number. Any may be None."""


def _show(names: Iterable[str]) -> str:
    ordered = sorted(names, key=natural_key)
    return ", ".join(ordered[:12]) + ", ..." * (len(ordered) > 12)


def _as_words(labels: np.ndarray) -> np.ndarray:
    whole = labels.dtype.kind == "f" and (labels == np.rint(labels)).all()
    return (labels.astype(int) if whole else labels).astype(str)


def _element_masses(symbols: Sequence[str]) -> list[float] | None:
    if not all(symbol.isalpha() and symbol.istitle() for symbol in symbols):
        return None
    from ase.data import atomic_masses, chemical_symbols

    known = dict(zip(chemical_symbols, atomic_masses.tolist(), strict=True)) | {"X": 0.0}
    masses = [known[symbol] for symbol in symbols if symbol in known]
    return masses if len(masses) == len(symbols) and any(masses) else None


class Species:
    """Selects particles frame by frame, and numbers their kinds. At the end it names them."""

    def __init__(self, request: Request) -> None:
        self.request, self.findings, select = request, request.findings, request.select
        if isinstance(select, Mapping):
            raise InputError(f"select={select} must list types or names, as in select=[O,H].")
        listed = select.replace(",", " ").split() if isinstance(select, str) else select
        self.wanted = {str(each) for each in np.atleast_1d(np.array(listed, dtype=object))}
        self.kinds: dict[Kind, int] = {}
        self.labels: Arrays = {}
        self.codes, self.partial = np.empty(0, int), False

    def _code(self, labels: Arrays) -> np.ndarray:
        combined, *others = labels.values()
        for each in others:
            distinct, ranks = np.unique(each), np.unique(combined, return_inverse=True)[1]
            combined = ranks * len(distinct) + np.searchsorted(distinct, each)
        first = np.unique(combined, return_index=True)[1]
        index = np.searchsorted(combined[first], combined)
        found = {k: v[first] if k == "masses" else _as_words(v[first]) for k, v in labels.items()}
        kinds = zip_longest(*(found[key].tolist() if key in found else () for key in _LABELS))
        return np.array([self.kinds.setdefault(k, len(self.kinds)) for k in kinds], int)[index]

    def select(self, frame: Frame) -> Frame:
        """The wanted particles, with only the arrays that are carried, and kinds for species."""
        labels = {key: frame.arrays[key] for key in _LABELS if key in frame.arrays}
        if any(not np.array_equal(self.labels.get(key, ()), each) for key, each in labels.items()):
            self.labels, self.codes = labels, self._code(labels)
        codes = self.codes[: len(frame)]
        if self.request.select is not None:
            if not labels.keys() - {"masses"}:
                raise InputError("select=... needs types or names. Give them with topology=...")
            keep = np.array([bool(self.wanted & {*kind[:4]}) for kind in self.kinds], bool)[codes]
            if not self.partial and not keep.all():
                warn_of_parts(frame, keep, self.findings)
                self.partial = True
            frame, codes = frame.take(keep), codes[keep]
        warn_of_shapes(frame, self.findings)
        arrays = {**frame.arrays, "species": codes}
        return replace(frame, arrays={key: arrays[key] for key in frame.arrays if key in PER_ATOM})

    def _fact(self, key: str, types: Sequence[str]) -> list[Any] | None:
        """One value for each type, if all its particles agree on it."""
        pairs = {(kind[0], kind[_LABELS.index(key)]) for kind in self.kinds if kind[0] in types}
        known = dict(pairs)
        return [*map(known.get, types)] if key in self.labels and len(pairs) == len(types) else None

    def _names(self, types: Sequence[str]) -> list[str]:
        for key in ("name", "element") if all(each.isdecimal() for each in types) else ():
            if (names := self._fact(key, types)) and len({*names} - {""}) == len(types):
                return names
        return list(types)

    def _masses(self, types: Sequence[str]) -> list[float] | None:
        if not (masses := self._fact("masses", types)) and "masses" in self.labels:
            self.findings.note("masses", "The masses vary within a species, so none is kept.")
            return None
        # Masses that are all 1 are in reduced units.
        if masses and min(masses) >= 0 and max(masses) > 0 and {k[-1] for k in self.kinds} != {1}:
            return masses
        if (symbols := self._fact("element", types)) and any(symbols):
            return _element_masses(symbols)
        everything = list({kind[0] for kind in self.kinds})
        masses = _element_masses(self._names(everything)) if self.request.length_unit else None
        return masses and [masses[everything.index(each)] for each in types]

    def require_wanted(self) -> None:
        seen = {word for kind in self.kinds for word in kind[:4] if word}
        if missing := self.wanted - seen:
            raise InputError(f"select names {_show(missing)}, but there are only {_show(seen)}.")
        self.findings.note("selection", f"Kept only the particles called {_show(self.wanted)}.")

    def name(self, particles: Particles, codes: Sequence[np.ndarray]) -> Particles:
        """With species from 0 in place of the kinds' codes, and their names and masses."""
        distinct = {id(each): each for each in codes}
        counts = np.sum([np.bincount(each, None, len(self.kinds)) for each in distinct.values()], 0)
        types = sorted({k[0] for k, code in self.kinds.items() if counts[code]}, key=natural_key)
        order = {name: number for number, name in enumerate(types)}
        recode = np.array([order.get(kind[0], 0) for kind in self.kinds], int)
        distinct = {key: recode[each] for key, each in distinct.items()}
        if len({re.sub(r"[^\w+-]", "", each).lower() for each in types}) < len(types):
            self.findings.warn("species", f"The types {_show(types)} are all read as distinct.")
        names, masses = tuple(self._names(types)), tuple(self._masses(types) or ()) or None
        species = [distinct[id(each)] for each in codes]
        return replace(particles, species=species, names=names, masses=masses)
