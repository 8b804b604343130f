"""Which particles are kept, and their species, masses and molecules."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.readers.frames.frame import Roster
from mice.readers.paths import natural_key

Select = str | int | Sequence[str | int]

_LABELS = ("species", "name", "element", "residue")


def _show(names: Iterable[str]) -> str:
    ordered = sorted(names, key=natural_key)
    return ", ".join(ordered[:12]) + ", ..." * (len(ordered) > 12)


def _distinct(values: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The labels as words, and each particle's place among them."""
    labels = np.unique(values)
    whole = labels.dtype.kind == "f" and (labels == np.rint(labels)).all()
    words = (labels.astype(int) if whole else labels).astype(str)
    return words.tolist(), np.searchsorted(labels, values)


def _element_masses(symbols: Sequence[str]) -> list[float] | None:
    if not all(symbol.isalpha() and symbol.istitle() for symbol in symbols):
        return None
    from ase.data import atomic_masses, atomic_numbers

    numbers = [atomic_numbers.get(symbol, 0) for symbol in symbols]
    return atomic_masses[numbers].tolist() if all(numbers) else None


def _is_placeholder(roster: Roster) -> bool:
    """Whether there is one "molecule" for everything, or one for each species."""
    molecules = roster["molecules"]
    species = roster.get("species", np.zeros(len(molecules)))
    _, first, index = np.unique(species, return_index=True, return_inverse=True)
    return len(first) < len(molecules) and np.array_equal(molecules[first][index], molecules)


@dataclass
class Census:
    """Takes each frame's roster in turn, and keeps only what `Particles` needs of it.

    Attributes:
        select: The types or names to keep.
        trust_names: Whether a name such as B, in a format that promises nothing, is an element.
    """

    select: Select | None = None
    trust_names: bool = False
    _kept: list[Roster] = field(default_factory=list)
    _codes: dict[str, int] = field(default_factory=dict)
    _facts: dict[str, dict[str, set[Any]]] = field(default_factory=dict)
    _seen: set[str] = field(default_factory=set)
    _last: tuple[Roster, np.ndarray | slice] | None = None

    def _wanted(self) -> list[str]:
        if isinstance(self.select, str):
            return self.select.replace(",", " ").split()
        if isinstance(self.select, Mapping):
            raise InputError(f"select={self.select} must list types or names, as in select=[O,H].")
        return [str(each) for each in np.atleast_1d(np.array(self.select, dtype=object))]

    def add(self, roster: Roster) -> np.ndarray | slice:
        """The particles to keep of the next frame."""
        last, keep = self._last or (None, slice(None))
        alike = last is not None and last.keys() == roster.keys()
        if last and alike and all(np.array_equal(last[key], roster[key]) for key in last):
            self._kept.append(self._kept[-1])
            return keep
        if self.select is not None:
            keep = self._selected(roster)
        kept = {"ids": roster["ids"][keep].astype(np.int64)} if "ids" in roster else {}
        if "molecules" in roster and not _is_placeholder(roster):
            kept["molecules"] = roster["molecules"][keep].astype(np.int64)
        if "species" in roster:
            kept["species"] = self._code(roster)[keep]
        self._kept.append(kept)
        self._last = roster, keep
        return keep

    def _selected(self, roster: Roster) -> np.ndarray:
        labels = [_distinct(roster[key]) for key in _LABELS if key in roster]
        if not labels:
            raise InputError(
                "select=... needs types or names, and there are none. Give a file that names the "
                "atoms, with topology=..."
            )
        self._seen.update(word for words, _ in labels for word in words if word)
        return np.any([np.isin(words, self._wanted())[index] for words, index in labels], axis=0)

    def _code(self, roster: Roster) -> np.ndarray:
        types, index = _distinct(roster["species"])
        for key in roster.keys() & {"name", "element", "masses"}:
            values, which = np.unique(roster[key], return_inverse=True)
            for pair in np.unique(index * len(values) + which):
                known = self._facts.setdefault(key, {})
                kind, value = divmod(pair, len(values))
                known.setdefault(types[kind], set()).add(values[value].item())
        codes = [self._codes.setdefault(each, len(self._codes)) for each in types]
        return np.array(codes, dtype=int)[index]

    def _fact(self, key: str, types: Sequence[str]) -> list[Any] | None:
        """One value for each type, if the frames agree on it."""
        found = [self._facts.get(key, {}).get(each, ()) for each in types]
        return [min(each) for each in found] if all(len(each) == 1 for each in found) else None

    def _names(self, types: Sequence[str]) -> list[str]:
        numbered = all(each.isdecimal() for each in types)
        for key in ("name", "element") if numbered else ():
            if (names := self._fact(key, types)) and len(set(names)) == len(types):
                return names
        return list(types)

    def _masses(self, types: Sequence[str], notes: list[str]) -> list[float] | None:
        everything = list(self._codes)
        if "masses" in self._facts:
            if not (masses := self._fact("masses", types)):
                notes.append("The masses vary within a species, so none is kept.")
                return None
            if min(masses) > 0 and 1 not in masses:  # A mass of 1 is in reduced units.
                return masses
        symbols = self._fact("element", everything)
        if symbols is None and self.trust_names:
            symbols = self._names(everything)
        masses = _element_masses(symbols) if symbols else None
        return masses and [masses[self._codes[each]] for each in types]

    def fields(self, notes: list[str]) -> dict[str, Any]:
        """The fields of `Particles` that say who is who."""
        if self.select is not None:
            if missing := set(self._wanted()) - self._seen:
                raise InputError(
                    f"select names {_show(missing)}, but the particles are: {_show(self._seen)}."
                )
            notes.append(f"Kept only the particles called {_show(self._wanted())}.")
        found: dict[str, Any] = {
            key: [each[key] for each in self._kept]
            for key in ("ids", "molecules", "species")
            if all(key in each for each in self._kept)
        }
        if "species" in found:
            distinct = {id(each): each for each in found["species"]}
            counts = np.sum([np.bincount(c, None, len(self._codes)) for c in distinct.values()], 0)
            types = sorted((t for t, c in self._codes.items() if counts[c]), key=natural_key)
            recode = np.zeros(len(self._codes), dtype=int)
            recode[[self._codes[each] for each in types]] = range(len(types))
            distinct = {key: recode[each] for key, each in distinct.items()}
            masses = self._masses(types, notes)
            if len({re.sub(r"[^\w+-]", "", each).lower() for each in types}) < len(types):
                notes.append(f"Check the types: {_show(types)} are all read as distinct species.")
            found["species"] = [distinct[id(each)] for each in found["species"]]
            found |= {"names": tuple(self._names(types)), "masses": masses and tuple(masses)}
        return found
