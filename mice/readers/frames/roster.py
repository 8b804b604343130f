"""Species and molecules, from the names and bonds that a topology gives."""

import numpy as np

from mice.readers.frames.frame import Roster


def species_of(roster: Roster) -> Roster:
    """Add the species to a roster of atoms' names, as GRO and PDB files give them."""
    if "name" not in roster:
        return roster | ({"species": roster["element"]} if "element" in roster else {})
    roster = dict(roster)
    species = names = roster["name"]
    if len(np.unique(names)) > max(8, len(names) / 2):  # Numbered, as in Si1, Si2, Si3.
        species = np.strings.rstrip(names, "0123456789")
    if "element" in roster and (roster["element"] != "").all():
        roster["element"] = np.strings.capitalize(roster["element"])
    elif "residue" in roster and (np.strings.upper(names) == roster["residue"]).all():
        roster["element"] = np.strings.capitalize(names)  # CA is calcium if it is all of CA.
    else:
        roster.pop("element", None)
    return roster | {"species": species}


def joined(pairs: np.ndarray, count: int) -> np.ndarray:
    """The number of each particle's molecule, from the pairs that are bonded."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(pairs)), tuple(pairs.astype(int).T)), shape=(count, count))
    return csgraph.connected_components(graph, directed=False)[1]
