"""Species and molecules, from the names and bonds that a topology gives."""

import numpy as np

from mice.readers.format import Arrays


def species_of(arrays: Arrays) -> Arrays:
    """Add the species to the atoms' names, as GRO and PDB files give them."""
    if "name" not in arrays:
        return arrays | ({"species": arrays["element"]} if "element" in arrays else {})
    arrays = dict(arrays)
    species = names = arrays["name"]
    if len(np.unique(names)) > max(8, len(names) / 2):  # Numbered, as in Si1, Si2, Si3.
        species = np.strings.rstrip(names, "0123456789")
    if "element" in arrays and (arrays["element"] != "").all():
        arrays["element"] = np.strings.capitalize(arrays["element"])
    elif "residue" in arrays and (np.strings.upper(names) == arrays["residue"]).all():
        arrays["element"] = np.strings.capitalize(names)  # CA is calcium if it is all of CA.
    else:
        arrays.pop("element", None)
    return arrays | {"species": species}


def joined(pairs: np.ndarray, count: int) -> np.ndarray:
    """The number of each particle's molecule, from the pairs that are bonded."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(pairs)), tuple(pairs.astype(int).T)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]
