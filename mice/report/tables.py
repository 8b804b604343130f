"""The report's tables: lists of records, one for each CSV file."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from mice import theory
from mice.report.collect import PARAMETERS, Row, swept
from mice.report.curves import Curve, by_system, curves_along, shape_name
from mice.report.fits import Kink, derivative, heat_capacity, integrated_entropy, kink, peak
from mice.report.phases import difference_records, join_records, substances, transition_records
from mice.runs.console import THERMAL

Table = list[dict[str, Any]]

_STATE = "size temperature field packing_fraction resolution seed"
COLUMNS = {
    "entropy": f"system method critic {_STATE} entropy error bulk_entropy reference bulk_error "
    "sampling_error training_error extrapolation_error entropy_per_volume effective_snapshots "
    "transfer training_seconds path run warnings phase density integration_error pair_entropy "
    "independent_sites absolute_entropy molar_entropy per "
    + " ".join(f"{name} {name}_error" for name in THERMAL),
    "information": f"system method {_STATE} information error unit path run warnings",
    "levels": f"system method critic {_STATE} shape axis status information error entropy steps "
    "seconds start run",
    "disagreements": f"system {_STATE} ladder chain joint_error tighter remark run",
}
"""Of the tables whose records are each about one run."""


def build_tables(rows: list[Row], incomplete: list[tuple[str, str]]) -> dict[str, Table]:
    keys, found = own_parameters(rows), list(substances(rows))

    def record(table: str, row: Row, **more: Any) -> dict[str, Any]:
        """A swept parameter whose name a result has taken keeps its whole key."""
        content = _record(table, row, **more)
        return content | {f"system.{k}" if k in content else k: row.value(k) for k in keys}

    def along(key: str, records: Callable[[Curve], Iterable[dict[str, Any]]]) -> Table:
        curves = [(s, c) for s, group in by_system(rows).items() for c in curves_along(group, key)]
        return [{"system": s, "curve": c.label, **each} for s, c in curves for each in records(c)]

    return {
        "entropy": [record("entropy", row) for row in rows if not row.information],
        "information": [record("information", r, **r.information) for r in rows if r.information],
        "levels": [record("levels", row, **level) for row in rows for level in _levels(row)],
        "differences": list(difference_records(rows)),
        "transitions": [each for phases in found for each in transition_records(phases)],
        "gibbs_helmholtz": [each for phases in found for each in join_records(phases)],
        "heat_capacity": along("temperature", _capacity_records),
        "features": along("temperature", _peaks) + along("packing_fraction", _jamming_features),
        "field": along("temperature", field_records),
        "disagreements": list(_disagreements(rows)),
        "incomplete": [{"run": name, "state": state} for name, state in incomplete],
    }


def own_parameters(rows: list[Row]) -> list[str]:
    """Whatever varies, and has no column in any case."""
    usual = (*PARAMETERS, "method", "critic._target_", "size", "seed", "transfer", "path")
    return [key for key in swept(rows) if key not in usual]


def _record(table: str, row: Row, **more: Any) -> dict[str, Any]:
    """The table's columns, out of all that is known of a run."""
    estimate, shape = row.estimate, row.result["shape"]
    known = {
        **estimate.details,
        **row.result,
        **(row.result.get("free_energy") or {}),
        **vars(estimate),
        **{f"{part}_error": size for part, size in estimate.error_parts.items()},
        **{key: row.value(key) for key in (*PARAMETERS, "seed", "transfer", "path")},
        **{"system": row.system, "method": row.method, "critic": row.run.about["critic"]},
        "size": shape_name(shape[:1] if len(set(shape)) == 1 else shape),
        "information": row.information.get("value"),
        "training_seconds": row.result["seconds"]["training"],
        "run": row.name,
        "warnings": " | ".join(estimate.warnings),
        "density": estimate.volume_per_particle and 1 / estimate.volume_per_particle,
        **more,
    }
    return {column: known.get(column) for column in COLUMNS[table].split()}


def _levels(row: Row) -> Iterator[dict[str, Any]]:
    for level in row.estimate.levels:
        details = row.stages.get(f"level_{shape_name(level.shape)}", {})
        training = {key: details.get(key) for key in ("steps", "seconds", "start")}
        yield vars(level) | training | {"shape": shape_name(level.shape)}


def capacities(curve: Curve) -> dict[str, np.ndarray]:
    """c from the entropies, beside c from energy fluctuations and the entropy that it implies."""
    if len(curve.x) < 3 or curve.x[0] <= 0 or not curve.first.has_entropy:
        return {}
    capacity, error = heat_capacity(curve.x, curve.entropy, curve.error)
    fluctuation, exact = curve.observed("heat_capacity"), curve.exact(curve.x)
    return {
        "temperature": curve.x,
        "heat_capacity": capacity,
        "error": error,
        "fluctuation": fluctuation,
        "fluctuation_error": curve.observed("heat_capacity_error"),
        "exact": np.full(len(curve.x), np.nan) if exact is None else exact[2],
        "entropy": curve.entropy,
        "integrated_entropy": integrated_entropy(curve.x, fluctuation, curve.entropy[-1]),
    }


def _capacity_records(curve: Curve) -> Table:
    columns = capacities(curve)
    rows = np.transpose(list(columns.values())).tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _features(found: dict[str, Any]) -> Table:
    return [{"feature": k, "position": v[0], "error": v[1]} for k, v in found.items() if v]


def _peaks(curve: Curve) -> Table:
    c = capacities(curve)
    found = {"peak of c": peak(curve.x, c["heat_capacity"], c["error"])} if c else {}
    for shape, (x, information, error) in curve.probes().items():
        slope, slope_error = derivative(x, information, error)
        found[f"peak of −dM/dT, {shape_name(shape)}"] = peak(x, -slope, slope_error)
        found[f"peak of M, {shape_name(shape)}"] = peak(x, information, error)
    return _features(found)


def field_records(curve: Curve) -> Table:
    """For XY in a field, at the largest block: M at the lowest temperature, and where M peaks."""
    field, size, measured = curve.field, curve.first.value("size"), curve.information()
    if curve.first.model != "XY" or not field or not measured:
        return []
    shape, (x, information, error) = list(measured.items())[-1]
    top = peak(x, information, error) or (math.nan, math.nan)
    harmonic = theory.harmonic_information((min(shape), max(shape)), abs(field), size)
    record = {"field": field, "shape": shape_name(shape), "lowest_temperature": float(x[0])}
    record |= {"plateau": float(information[0]), "plateau_error": float(error[0])}
    return [record | {"harmonic": harmonic, "peak_temperature": top[0], "peak_error": top[1]}]


def jamming_kink(curve: Curve) -> Kink | None:
    """The kink of s(φ). The training error is nearly common to a sweep, so sampling weighs it."""
    if not curve.first.has_entropy or curve.first.model == "HardDisks":
        return None
    errors = np.array([row.estimate.error_parts["sampling"] for row in curve.rows])
    return kink(curve.x, curve.entropy, errors)


def _jamming_features(curve: Curve) -> Table:
    found: dict[str, Any] = {"kink of the entropy": jamming_kink(curve)}
    jammed = curve.observed("jammed_fraction")
    for i in np.flatnonzero((jammed[:-1] < 0.5) & (jammed[1:] >= 0.5))[:1]:
        crossing = float(np.interp(0.5, jammed[i : i + 2], curve.x[i : i + 2]))
        found["half the packings jammed"] = crossing, np.diff(curve.x)[i] / 2
    return _features(found)


def _disagreements(rows: list[Row]) -> Iterator[dict[str, Any]]:
    """A weak network errs upwards in either method, so the lower is the tighter."""

    def data(row: Row) -> dict[str, Any]:
        keys = (k for k in row.settings if k.startswith(("system.", "seed", "fingerprint")))
        return {key: row.settings[key] for key in keys if key != "system.resolution"}

    chains = [row for row in rows if row.method == "chain"]
    for ladder in (row for row in rows if row.method == "ladder" and row.has_entropy):
        for chain in (row for row in chains if data(row) == data(ladder)):
            one, other = ladder.estimate, chain.estimate
            if abs(one.entropy - other.entropy) > (error := math.hypot(one.error, other.error)):
                values = {"ladder": one.entropy, "chain": other.entropy, "joint_error": error}
                tighter = "chain" if one.entropy > other.entropy else "ladder"
                remark = "only the ladder has pixels" if one.resolution != other.resolution else ""
                yield _record("disagreements", ladder, **values, tighter=tighter, remark=remark)
