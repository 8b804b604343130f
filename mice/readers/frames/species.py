"""Which particles are kept, and their species, names and masses."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import PER_ATOM, Frame
from mice.readers.format import Arrays, Request
from mice.readers.paths import natural_key
from mice.trajectory import Particles

_WORDS = ("species", "name", "element", "residue")
_LABELS = (*_WORDS, "masses")


def _show(names: Iterable[str]) -> str:
    ordered = sorted(names, key=natural_key)
    return ", ".join(ordered[:12]) + ", ..." * (len(ordered) > 12)


def _as_words(labels: np.ndarray) -> np.ndarray:
    whole = labels.dtype.kind == "f" and (labels == np.rint(labels)).all()
    return (labels.astype(int) if whole else labels).astype(str)


def _element_masses(symbols: Sequence[str]) -> list[float] | None:
    if not all(symbol.isalpha() and symbol.istitle() for symbol in symbols):
        return None
    from ase.data import atomic_masses, atomic_numbers

    numbers = [atomic_numbers.get(symbol, 0) for symbol in symbols]
    return atomic_masses[numbers].tolist() if all(numbers) else None


class Species:
    """Numbers each kind of particle, a kind being one combination of the labels that frames give."""

    def __init__(self, request: Request) -> None:
        self.request, self.findings, select = request, request.findings, request.select
        if isinstance(select, Mapping):
            raise InputError(f"select={select} must list types or names, as in select=[O,H].")
        listed = select.replace(",", " ").split() if isinstance(select, str) else select
        self.wanted = {str(each) for each in np.atleast_1d(np.array(listed, dtype=object))}
        self.kinds: dict[tuple[Any, ...], int] = {}
        self.labels: Arrays = {}
        self.codes = np.empty(0, int)

    def _code(self, labels: Arrays) -> np.ndarray:
        combined = 0
        for each in labels.values():
            distinct = np.unique(each)
            combined = combined * len(distinct) + np.searchsorted(distinct, each)
        _, first, index = np.unique(combined, return_index=True, return_inverse=True)
        found = {k: _as_words(v[first]) if k in _WORDS else v[first] for k, v in labels.items()}
        kinds = zip(*(found[k].tolist() if k in found else [None] * len(first) for k in _LABELS))
        return np.array([self.kinds.setdefault(kind, len(self.kinds)) for kind in kinds], int)[
            index
        ]

    def select(self, frame: Frame) -> Frame:
        """The wanted particles, with only the arrays that are carried, and kinds for species."""
        labels = {key: frame.arrays[key] for key in _LABELS if key in frame.arrays}
        alike = labels.keys() == self.labels.keys()
        if labels and not (
            alike and all(np.array_equal(self.labels[k], labels[k]) for k in labels)
        ):
            self.labels, self.codes = labels, self._code(labels)
        arrays = {key: each for key, each in frame.arrays.items() if key in PER_ATOM}
        frame = replace(
            frame, arrays=arrays | ({"species": self.codes} if "species" in labels else {})
        )
        if self.request.select is None:
            return frame
        if not labels.keys() & _WORDS:
            raise InputError(
                "select=... needs types or names, and there are none. Give a file that names the "
                "atoms, with topology=..."
            )
        return frame.take(
            np.array([bool(self.wanted & {*k[:4]}) for k in self.kinds], bool)[self.codes]
        )

    def _fact(self, key: str, types: Sequence[str]) -> list[Any] | None:
        """One value for each type, if all its particles agree on it."""
        found: dict[str, set[Any]] = {}
        for kind in self.kinds:
            found.setdefault(kind[0], set()).add(kind[_LABELS.index(key)])
        values = [found[each].pop() if len(found[each]) == 1 else None for each in types]
        return None if None in values else values

    def _names(self, types: Sequence[str]) -> list[str]:
        for key in ("name", "element") if all(each.isdecimal() for each in types) else ():
            if (names := self._fact(key, types)) and len(set(names)) == len(types):
                return names
        return list(types)

    def _masses(self, types: Sequence[str]) -> list[float] | None:
        if "masses" in self.labels:
            if not (masses := self._fact("masses", types)):
                self.findings.note("masses", "The masses vary within a species, so none is kept.")
                return None
            if min(masses) > 0 and 1 not in masses:  # A mass of 1 is in reduced units.
                return masses
        everything = list({kind[0] for kind in self.kinds})
        symbols = self._fact("element", everything)
        if symbols is None and self.request.length_unit is not None:
            symbols = self._names(everything)
        masses = _element_masses(symbols) if symbols else None
        return masses and [masses[everything.index(each)] for each in types]

    def require_wanted(self) -> None:
        if self.request.select is None:
            return
        seen = {word for kind in self.kinds for word in kind[:4] if word}
        if missing := self.wanted - seen:
            raise InputError(
                f"select names {_show(missing)}, but the particles are: {_show(seen)}."
            )
        self.findings.note("selection", f"Kept only the particles called {_show(self.wanted)}.")

    def name(self, particles: Particles) -> Particles:
        """With species from 0 in place of kinds, and their names and masses."""
        if particles.species is None:
            return particles
        distinct = {id(each): each for each in particles.species}
        counts = np.sum([np.bincount(each, None, len(self.kinds)) for each in distinct.values()], 0)
        types = sorted(
            {kind[0] for kind, code in self.kinds.items() if counts[code]}, key=natural_key
        )
        order = {name: number for number, name in enumerate(types)}
        recode = np.array([order.get(kind[0], 0) for kind in self.kinds], int)
        distinct = {key: recode[each] for key, each in distinct.items()}
        if len({re.sub(r"[^\w+-]", "", each).lower() for each in types}) < len(types):
            self.findings.warn(
                "species", f"{_show(types)} are all read as distinct species. Check the types."
            )
        species, masses = [distinct[id(each)] for each in particles.species], self._masses(types)
        return replace(
            particles,
            species=species,
            names=tuple(self._names(types)),
            masses=masses and tuple(masses),
        )
