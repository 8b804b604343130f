"""Labels: what a file, or its name, says of each snapshot's ensemble, and the choice of one."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.findings import Finding
from mice.readers.format import Stored, show_values, varies
from mice.readers.layout.correlation import bond_energies
from mice.readers.spellings import THERMAL, Labels, as_numbers, requested_labels, role
from mice.snapshots import Snapshots

_NAME = r"(?<![A-Za-z])(T|[hH]|(?i:temp|temperature|beta|field))"
_VALUE = r"(-?\d+(?:[.p]\d+)?(?:[eE]-?\d+)?)"
# The dots in dump.100.0 part two counters, and are no decimal point.
_NUMBER = re.compile(r"((?:(?<=[_=/])-)?(?:(?<![\d.])\d+[.p]\d+(?!\d|\.\d)|\d+))")
_PARTS = re.compile(r"t|parts?|chunks?|batch|blocks?|shards?|segments?|v", re.I)


def labels_in_text(text: str, link: str = r"\s*[=:]\s*") -> dict[str, float]:
    """The labels in a comment such as "T = 2.5"."""
    found = re.findall(_NAME + link + _VALUE, text)
    return {name: float(value.replace("p", ".")) for name, value in found}


def _names_ensembles(values: np.ndarray) -> bool:
    """Whether values look set rather than measured: a few, in long runs or in equal shares."""
    counts = np.unique(values, return_counts=True)[1]
    runs = 1 + np.count_nonzero(values[1:] != values[:-1])
    if runs == len(counts):
        return bool(len(values) >= 2 * runs and np.median(counts) > 1)
    return bool(counts.min() >= max(4, counts.max() / 2))


def _determines(first: np.ndarray, second: np.ndarray) -> bool:
    _, index, inverse = np.unique(first, return_index=True, return_inverse=True)
    return np.array_equal(second[index][inverse], second)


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
    steps = np.unique(values)
    return values.dtype.kind != "f" or (steps[0] in (0, 1) and bool((np.diff(steps) == 1).all()))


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


def _ensembles_in_names(stored: Stored) -> dict[str, np.ndarray]:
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


def choose_labels(stored: Stored, labels: Labels | None) -> dict[str, np.ndarray]:
    """Those of the per-snapshot arrays that name ensembles, or those asked for."""
    extras, chosen = stored.extras, {}
    if labels is not None:
        for new, asked in requested_labels(labels):
            name = stored.column_names.get(asked, "") if isinstance(asked, int) else asked
            if name not in extras:
                known = ", ".join(extras) or "none"
                raise InputError(f"labels={asked} is not among the values per snapshot: {known}.")
            chosen[new or name] = extras[name]
        return chosen
    for name, values in extras.items():
        # H may be an energy and y a measurement, and those seldom repeat.
        repeats = len(np.unique(values)) <= max(1, len(values) / 2)
        if role(name) in THERMAL or (role(name) in ("field", "class") and repeats):
            chosen[name] = values
    for name, values in extras.items():
        if role(name) is None and not re.fullmatch(r"path\d*", name) and _names_ensembles(values):
            unnamed = re.fullmatch(r"column\d+", name) is not None
            implied = any(_determines(known, values) for known in chosen.values())
            if not implied if varies(values) else unnamed:
                chosen[name] = values
    return chosen if any(map(varies, chosen.values())) else chosen | _ensembles_in_names(stored)


def _parse_range(wanted: Any) -> tuple[float, float] | None:
    """The ends of "2.2:2.4" or [2.2, 2.4], either of which may be left open."""
    ends = wanted.split(":") if isinstance(wanted, str) else wanted
    try:
        low, high = (None if end is None or end == "" else float(end) for end in ends)
    except (TypeError, ValueError):
        return None
    return -np.inf if low is None else low, np.inf if high is None else high


def matches(values: np.ndarray, wanted: Any) -> np.ndarray:
    """Which values equal the wanted one or lie in its range, to within the rounding of float32."""
    if values.dtype.kind == "U":
        return values == str(wanted)
    if ends := _parse_range(wanted):
        inside = (ends[0] <= values) & (values <= ends[1])
        return inside | matches(values, ends[0]) | matches(values, ends[1])
    try:
        number = float(wanted)
    except (TypeError, ValueError):
        return np.zeros(len(values), dtype=bool)
    tolerance = 1e-6 if values.dtype.kind == "f" else 0
    return np.isclose(values.astype(float), number, rtol=tolerance, atol=1e-12)


def select_snapshots(snapshots: Snapshots, select: Mapping[str, Any]) -> Snapshots:
    """Keep the snapshots whose labels have the given values, or lie in the given ranges."""
    for name, values in snapshots.labels.items():  # A gap would make an ensemble of its own.
        gaps = ~np.isfinite(as_numbers(values))
        if gaps.any() and (values.dtype.kind != "U" or gaps.mean() < 0.5):
            index = int(np.argmax(gaps))
            cause = f"The label {name} of snapshot {index} is {str(values[index])!r}, not a number."
            raise InputError(f"{cause} Repair it, or name the labels to use with labels=...")
    keep = np.ones(len(snapshots), dtype=bool)
    for name, wanted in select.items():
        if name not in snapshots.labels:
            known = ", ".join(snapshots.labels) or "none"
            raise InputError(f"select's {name} is not among the labels ({known}). Give labels=...")
        values = snapshots.labels[name]
        if not (found := keep & matches(values, wanted)).any():
            known = show_values(values[keep])
            raise InputError(f"No snapshot has {name} = {wanted}. Its values are {known}.")
        keep = found
    if keep.all():
        return snapshots
    terms = ", ".join(f"{name} = {wanted}" for name, wanted in select.items())
    labels = {name: values[keep] for name, values in snapshots.labels.items()}
    notes = *snapshots.notes, Finding(f"Kept the {keep.sum()} snapshots with {terms}.", "selection")
    return replace(snapshots, values=snapshots.values[keep], labels=labels, notes=notes)


def _label(snapshots: Snapshots, wanted: str) -> str | None:
    labels = snapshots.labels.items()
    return next((k for k, v in labels if role(k) == wanted and v.dtype.kind in "iuf"), None)


def select_on(snapshots: Snapshots, setting: str, value: float) -> Snapshots:
    """Select on the label that `temperature` or `field` stands for, if the file has one."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{setting}={value} must be one number.")
    if name := _label(snapshots, setting):
        return select_snapshots(snapshots, {name: value})
    if setting == "temperature" and value > 0 and (name := _label(snapshots, "beta")):
        return select_snapshots(snapshots, {name: 1 / value})
    bare = {k: v for k, v in snapshots.labels.items() if k.startswith(("column", "path"))}
    bare = {k: v for k, v in bare.items() if k.startswith("column") or not is_index(v)}
    unnamed = [name for name, each in bare.items() if varies(each) and matches(each, value).any()]
    if len(unnamed) == 1:
        return select_snapshots(snapshots, {unnamed[0]: value})
    note = Finding(f"The file labels no {setting}, so {setting}={value} only tags the run.", "tag")
    return replace(snapshots, notes=(*snapshots.notes, note))


def refuse_mixture(snapshots: Snapshots, select: Mapping[str, Any]) -> None:
    ranged = {name for name, wanted in select.items() if _parse_range(wanted)}
    thermal = {name for name in snapshots.labels if role(name) in THERMAL}
    ranged |= thermal if ranged & thermal else set()
    if not (mixed := [k for k, v in snapshots.labels.items() if varies(v) and k not in ranged]):
        return
    name = min(mixed, key=lambda name: role(name) not in ("temperature", "field"))
    values = snapshots.labels[name]
    first = show_values(values[:1])
    if values.dtype.kind == "f" and len(np.unique(values)) > len(values) / 2:
        low, high = np.quantile(values, [0.4, 0.6])
        override = f"a range, as in 'system.select={{{name}:[{low:.3g},{high:.3g}]}}'"
    elif name in (_label(snapshots, "temperature"), _label(snapshots, "field")):
        override = f"system.{role(name)}={first}"
    else:
        override = f"'system.select={{{name}:{first}}}'"
    cause = f"The file mixes ensembles: {name} takes the values {show_values(values)}."
    others = "sweep several with -m, or pool them with 'system.labels=[]'"
    raise InputError(f"{cause}\nChoose one with {override}, {others}.")


def conditions(snapshots: Snapshots) -> dict[str, float]:
    """The temperature and the field, where the labels give them."""
    found = {}
    for wanted in ("temperature", "field", "beta"):
        if name := _label(snapshots, wanted):
            # Through text, so that float32's 2.3 stays 2.3.
            values = snapshots.labels[name]
            found[wanted] = float(values.mean() if varies(values) else str(values[0]))
    if beta := found.pop("beta", None):
        found.setdefault("temperature", 1 / beta)
    return found
