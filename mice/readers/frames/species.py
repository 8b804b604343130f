"""Species, masses and molecules, from what a file gives; and which particles are kept."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.findings import Findings
from mice.frame import PER_ATOM, Frame
from mice.readers.format import Arrays, Request
from mice.readers.paths import natural_key
from mice.readers.spellings import spelt
from mice.trajectory import Particles

_WATER = re.compile(r"SOL|HOH|WAT(ER)?|H2O|TIP[345]?P?|T[345]P|TP[345]|SPC.?E?|OPC3?|ICE")
_SITES = {"O": "O", "H": "H", "M": "X", "E": "X", "L": "X"}
_IONS = {"SOD": "Na", "CLA": "Cl", "POT": "K", "K": "K", "F": "F", "I": "I"}
MEANINGS = {
    "species": "species types? (atom|particle)_?types? type_?id typelabel elements? symbols?",
    "ids": "ids? identifier (particle|atom)_?id",
    "molecules": "mol mol(ecule)?[_-]?id molecules?",
    "masses": "masses mass",
    "radii": "radius radii diameters? shapex",
    "orientations": "orientation quat(w|ernions?) c_(q|quat|orient).1. mux spx angle theta phi",
}
"""What files call the arrays of a frame, be they columns or keys."""

_LABELS = ("species", "name", "element", "residue", "masses")
Kind = tuple[Any, ...]  # One combination of these labels: four words and a number, or Nones.


def columns_of(names: Sequence[str], meanings: Mapping[str, str] = MEANINGS) -> dict[str, Any]:
    """The column of each meaning that has one. Of several, the earliest spelling is taken."""
    found = {key: spelt(spellings, names) for key, spellings in meanings.items()}
    return {key: names.index(each[0]) for key, each in found.items() if each}


def _identify(name: str, residue: str, element: str) -> tuple[str, str]:
    """The species and the element. CA is calcium only if it is all of CA, and W is a bead."""
    bare = name.upper().rstrip("+-0123456789")
    if _WATER.fullmatch(residue.upper()) and (site := _SITES.get(bare.lstrip("12")[:1])):
        return name.strip("12") or name, site
    if not element and bare == residue.upper().rstrip("+-0123456789"):
        element = _IONS.get(bare, bare if len(bare) == 2 else "")
    return name, element.capitalize()


def species_of(arrays: Arrays) -> Arrays:
    """Add the species, and the elements that are certain, to names as GRO and PDB give them."""
    if "name" not in arrays:
        return arrays | ({"species": arrays["element"]} if "element" in arrays else {})
    names = arrays["name"]
    if len(np.unique(names)) > max(8, len(names) / 2):  # Numbered, as in Si1, Si2, Si3.
        names = np.strings.rstrip(names, "0123456789")
    blank = np.full(len(names), "")
    residues, elements = arrays.get("residue", blank), arrays.get("element", blank)
    kinds, index = np.unique(np.c_[names, residues, elements], axis=0, return_inverse=True)
    found = np.array([_identify(*kind) for kind in kinds.tolist()], str).reshape(-1, 2)[index]
    if np.isin(kinds[:, 1], ("W", "PW")).any() and (kinds[:, 0] == "W").any():  # Martini's beads.
        found[:, 1] = ""
    return arrays | {"species": found[:, 0], "element": found[:, 1]}


@lru_cache(maxsize=1)
def in_residues(*rows: tuple[str, str, str, str]) -> Arrays:
    """From each atom's name, its residue's name, what tells that one apart, and its element."""
    names, residues, keys, elements = np.strings.strip(np.array(rows, str).reshape(-1, 4).T)
    # The numbers start again when their field is full, or where two files were joined.
    molecules = np.cumsum(np.append(False, keys[1:] != keys[:-1]))[: len(keys)]
    if 0 < len(keys) < 10_000 and molecules[-1] > 0.75 * len(keys):  # Sorted by name, perhaps.
        _, first, index = np.unique(keys, return_index=True, return_inverse=True)
        molecules = molecules[first][index]
    arrays = {"name": names, "residue": residues, "element": elements, "molecules": molecules}
    return species_of(arrays)


def by_atomic_number(numbers: np.ndarray, masses: np.ndarray | None = None) -> Arrays:
    """Species that are elements, if the numbers can be theirs and any masses bear that out."""
    from ase.data import atomic_masses, chemical_symbols

    if numbers.dtype.kind not in "iuf" or not np.isin(numbers, range(1, 119)).all():
        return {}
    if masses is not None and not np.allclose(masses, atomic_masses[numbers.astype(int)], 0.005):
        return {}
    return dict.fromkeys(("species", "element"), np.array(chemical_symbols)[numbers.astype(int)])


def joined(pairs: np.ndarray, count: int) -> np.ndarray:
    """The number of each particle's molecule, from the pairs that are bonded."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(pairs)), tuple(pairs.astype(int).T)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]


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


def warn_of_shapes(frame: Frame, findings: Findings) -> None:
    """Of sizes that differ within a species, and of orientations that differ."""
    arrays = frame.arrays
    if "radii" in arrays:
        _, first, index = np.unique(arrays.get("species", np.zeros(len(frame))), True, True)
        if not np.allclose(arrays["radii"], arrays["radii"][first][index], 1e-3, 0):
            cause = "The radii differ within a species, and the entropy is of the positions alone."
            findings.warn("radii", f"{cause} To count which size is where, bin sizes into species.")
    # The sites of a rigid body show its orientation.
    turned = "orientations" in arrays and len(np.unique(arrays["orientations"])) > 1
    if turned and "molecules" not in arrays:
        cause = "The particles have orientations, and the entropy leaves out that of rotation."
        findings.warn("orientations", f"{cause} To count it, save each as a molecule of sites.")


def _bonded_to_others(frame: Frame, keep: np.ndarray, others: np.ndarray) -> bool:
    """Whether most that are kept lie at one short distance from a particle that is not."""
    from scipy.spatial import KDTree

    spans = np.ptp(frame.positions, axis=0)
    dim = np.count_nonzero(spans)
    volume = spans[spans > 0].prod()
    if frame.cell is not None:
        volume = min(volume, abs(np.linalg.det(frame.cell[:dim, :dim])))
    distances = KDTree(frame.positions[others]).query(frame.positions[keep][:2000])[0]
    short, usual = np.quantile(distances, [0.1, 0.5])
    close = usual < 0.6 * (volume / len(frame)) ** (1 / dim)
    return bool(len(distances) >= 8 and close and short > 0.9 * usual)


def warn_of_parts(frame: Frame, keep: np.ndarray, findings: Findings) -> None:
    """Of a selection that takes molecules apart. Massless sites may go."""
    massless = np.equal(frame.arrays.get("masses", 1), 0) | (frame.arrays.get("element", "") == "X")
    others, molecules = ~keep & ~massless, frame.arrays.get("molecules")
    if not keep.any() or not others.any() or not np.isfinite(frame.positions).all():
        return
    if molecules is None:
        apart = _bonded_to_others(frame, keep, others)
    else:
        apart = bool(np.isin(molecules[keep], molecules[others]).any())
    if apart:
        cause = "Only a part of each molecule is selected, so the entropy is only translational."
        findings.warn("partial_molecules", f"{cause} Select whole ones to count rotation.")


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
