"""Species, elements and molecules, from the names, numbers and bonds that a file gives."""

import re
from functools import lru_cache

import numpy as np

from mice.readers.format import Arrays

_WATER = re.compile(r"SOL|HOH|WAT(ER)?|H2O|TIP[345]?P?|T[345]P|TP[345]|SPC.?E?|OPC3?|ICE")
_SITES = {"O": "O", "H": "H", "M": "X", "E": "X", "L": "X"}
_IONS = {"SOD": "Na", "CLA": "Cl", "POT": "K", "K": "K", "F": "F", "I": "I"}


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
