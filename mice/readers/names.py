"""What the names of files, or of arrays, say of the ensembles that they hold."""

import re
from collections.abc import Sequence

import numpy as np

from mice.readers.labels import labels_in_text, role
from mice.readers.layout.correlation import bond_energies
from mice.readers.spellings import show_values
from mice.readers.stored import Stored, varies

# The dots in dump.100.0 part two counters, and are no decimal point.
_NUMBER = re.compile(r"((?:(?<=[_=/])-)?(?:(?<![\d.])\d+[.p]\d+(?!\d|\.\d)|\d+))")
_PARTS = re.compile(r"t|parts?|chunks?|batch|blocks?|shards?|segments?|v", re.I)


def labels_in_names(names: Sequence[object]) -> dict[str, np.ndarray]:
    """The labels by which names such as T2.0.npy and T2.5.npy differ."""
    found = [labels_in_text(str(name), link="[=_]?") for name in names]
    shared = [label for label in found[0] if all(label in each for each in found)]
    labels = {label: np.array([each[label] for each in found]) for label in shared}
    return {label: values for label, values in labels.items() if varies(values)}


def _counts_on(before: str, after: str) -> bool:
    """Whether the words around a number make it a time or a counter."""
    word = re.sub(r"(?s).*[^A-Za-z]", "", before.rstrip("_=-. "))
    timed = re.match(r"_?[fpnum]?s(?![a-z])", after)
    counter = role(word) == "ignored" and len(word) > 1 and not word.lower().startswith("run")
    return bool(timed or counter or _PARTS.fullmatch(word))


def numbers_in_names(names: Sequence[object]) -> dict[str, np.ndarray]:
    """The bare numbers by which names differ, as path0, path1 and so on."""
    split = [_NUMBER.split(str(name)) for name in names]
    if len({len(parts) for parts in split}) > 1:
        return {}
    found = [
        np.array([float(parts[i].replace("p", ".")) for parts in split])
        for i in range(1, len(split[0]), 2)
        if not _counts_on(split[0][i - 1], split[0][i + 1])
    ]
    return {f"path{i}": values for i, values in enumerate(filter(varies, found))}


def is_index(values: np.ndarray) -> bool:
    """Whether numbers only count files, as 0, 1, 2 do, and so cannot be their temperatures."""
    if values.dtype.kind != "f":
        return True
    distinct = np.unique(values)
    return distinct[0] in (0, 1) and bool((np.diff(distinct) == 1).all())


def extras_of_names(names: Sequence[object], counts: Sequence[int]) -> dict[str, np.ndarray]:
    """Whatever in the names may be a label, repeated for the `counts` rows under each name."""
    found = labels_in_names(names) | numbers_in_names(names)
    words = [re.findall(r"[^\W\d_]+", _NUMBER.sub(" ", str(name))) for name in names]
    shared = set(words[0]).intersection(*words)
    stems = np.array(["_".join(word for word in each if word not in shared) for each in words])
    found |= {"path": stems} if varies(stems) else {}
    return {name: np.repeat(values, counts) for name, values in found.items()}


def _differ(snapshots: np.ndarray, label: np.ndarray) -> bool:
    """Whether neighbours are plainly more alike under some values of a label than under others."""
    groups = [np.flatnonzero(label == value) for value in np.unique(label)[:256]]
    count = min(32, int(np.median([len(group) for group in groups])) // 4 * 4)
    if count < 12 or len(groups := [group for group in groups if len(group) >= count]) < 2:
        return False
    picks = np.concatenate([group[:: len(group) // count][:count] for group in groups])
    # Four stretches of each group give its error, in case the snapshots are a slow series.
    energies = bond_energies(snapshots, picks).reshape(len(groups), 4, -1)
    between, within = energies.mean((1, 2)).var(ddof=1), energies.var((1, 2)).mean()
    noise = max(energies.mean(2).var(1, ddof=1).mean() / 4, within / count)
    return bool(between > 0.25 * within + 15 * noise + 1e-9)


def ensembles_in_names(stored: Stored) -> dict[str, np.ndarray]:
    """The bare numbers or words that name ensembles: decimals, or any that the data bear out."""
    options = {k: v for k, v in stored.extras.items() if re.fullmatch(r"path\d*", k)}
    decimals = {k: v for k, v in options.items() if v.dtype.kind == "f" and (v % 1).any()}
    if shared := {k: v for k, v in decimals.items() if 2 * len(np.unique(v)) <= len(v)}:
        return shared
    for values in decimals.values():
        pooled = f"The snapshots are pooled, with {show_values(values, 4)} in their names taken"
        stored.warn("pooled", f"{pooled} for times. If those are ensembles, narrow path=...")
    borne_out = ({k: v} for k, v in options.items() if varies(v) and _differ(stored.values, v))
    return next(borne_out, {})
