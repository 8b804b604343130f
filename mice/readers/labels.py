"""Labels: what a file says of the ensemble that each snapshot belongs to."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.findings import Finding
from mice.readers.spellings import show_values
from mice.readers.stored import Stored, varies
from mice.readers.tokens import as_numbers
from mice.snapshots import Snapshots

Labels = str | int | Sequence[str | int] | Mapping[str, str | int]

_ROLES = {
    "temperature": r"T|(?i:ts|kb?_?t|temps?|temperatures?)",
    "beta": r"(?i:betas?|β|inverse_temperature)",
    "field": r"(?i:h|hs|h[xz]|b|fields?|(magnetic|external)_field)",
    "class": r"(?i:y|labels?|class(es)?|phases?|targets?|ensemble|group|j|coupling|mu)",
    "ignored": r"(?i:[em]|m2|abs_?m|\|m\||energ.*|mag.*|.*step.*|sweeps?|time.*|iter.*|index|idx"
    r"|id|frames?|samples?|snapshots?|seeds?|runs?|chains?|replicas?|dates?|unnamed.*)",
}
_NAME = r"(?<![A-Za-z])(T|[hH]|(?i:temp|temperature|beta|field))"
_VALUE = r"(-?\d+(?:[.p]\d+)?(?:[eE]-?\d+)?)"


def role(name: str) -> str | None:
    """What a name stands for: "temperature", "beta", "field", "class", "ignored" or None."""
    bare = re.sub(r"\s*[(\[].*|/.*", "", name.strip())
    bare = re.sub(r"(?i)^(train|test|val)_|_(train|test|val|values|list|array|all)$", "", bare)
    return next((key for key, names in _ROLES.items() if re.fullmatch(names, bare)), None)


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


def requested_labels(labels: Labels) -> list[tuple[str | None, str | int]]:
    """Pairs of a new name, if any, and the key or column that `labels` asks for."""
    if isinstance(labels, Mapping):
        return list(labels.items())
    return [(None, each) for each in ([labels] if isinstance(labels, str | int) else labels)]


def choose_labels(stored: Stored, labels: Labels | None) -> dict[str, np.ndarray]:
    """Those of the per-snapshot arrays that name ensembles, or those asked for."""
    extras, chosen = stored.extras, {}
    if labels is not None:
        for new, asked in requested_labels(labels):
            name = stored.column_names.get(asked, "") if isinstance(asked, int) else asked
            if name not in extras:
                raise InputError(
                    f"labels={asked} names nothing with one value per snapshot. "
                    f"The file has: {', '.join(extras) or 'no such array or column'}."
                )
            chosen[new or name] = extras[name]
        return chosen
    for name, values in extras.items():
        # H may be an energy and y a measurement, and those seldom repeat.
        repeats = len(np.unique(values)) <= max(1, len(values) / 2)
        if role(name) in ("temperature", "beta") or (role(name) in ("field", "class") and repeats):
            chosen[name] = values
    for name, values in extras.items():
        if role(name) is None and not re.fullmatch(r"path\d*", name) and _names_ensembles(values):
            unnamed = re.fullmatch(r"column\d+", name) is not None
            implied = any(_determines(known, values) for known in chosen.values())
            if not implied if varies(values) else unnamed:
                chosen[name] = values
    return chosen


def _check_labels(labels: Mapping[str, np.ndarray]) -> None:
    """Refuse a label with gaps, which would leave snapshots in an ensemble of their own."""
    for name, values in labels.items():
        gaps = ~np.isfinite(as_numbers(values))
        if gaps.any() and (values.dtype.kind != "U" or gaps.mean() < 0.5):
            index = int(np.argmax(gaps))
            raise InputError(
                f"The label {name} of snapshot {index} is {str(values[index])!r}, not a number. "
                "Repair it, or name the labels to use with labels=..."
            )


def parse_range(wanted: Any) -> tuple[float, float] | None:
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
    if ends := parse_range(wanted):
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
    _check_labels(snapshots.labels)
    keep = np.ones(len(snapshots), dtype=bool)
    for name, wanted in select.items():
        if name not in snapshots.labels:
            raise InputError(
                f"select names {name}, but the file's labels are: "
                f"{', '.join(snapshots.labels) or 'none'}. Declare another with labels=..."
            )
        values = snapshots.labels[name]
        found = keep & matches(values, wanted)
        if not found.any():
            known = show_values(values[keep])
            raise InputError(f"No snapshot has {name} = {wanted}. Its values are {known}.")
        keep = found
    if keep.all():
        return snapshots
    condition = ", ".join(f"{name} = {wanted}" for name, wanted in select.items())
    labels = {name: values[keep] for name, values in snapshots.labels.items()}
    note = Finding(f"Kept the {keep.sum()} snapshots with {condition}.", "selection")
    kept = replace(snapshots, values=snapshots.values[keep], labels=labels)
    return replace(kept, notes=(*kept.notes, note))
