"""The report's tables: lists of records, one for each CSV file."""

import csv
import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mice import theory
from mice.report.collect import PARAMETERS, Row, swept
from mice.report.curves import Curve, by_system, curves_along, shape_name
from mice.report.differences import phase_differences
from mice.report.exact import exact_thermodynamics, model
from mice.report.phases import join_records, substances, transition_records
from mice.report.thermodynamics import (
    Kink,
    derivative,
    heat_capacity,
    integrated_entropy,
    kink,
    peak,
)

Table = list[dict[str, Any]]
THERMAL = (
    *("quantum_term", "enthalpy", "helmholtz_energy", "gibbs_energy"),
    *("quantum_free_energy", "excess_free_energy"),
)
ERROR_PARTS = ("sampling", "training", "extrapolation")


def build_tables(rows: list[Row], incomplete: list[tuple[str, str]]) -> dict[str, Table]:
    keys, found = own_parameters(rows), substances(rows)

    def record(row: Row, content: dict[str, Any]) -> dict[str, Any]:
        """A parameter whose name a result has taken keeps its whole key."""
        names = {key: f"system.{key}" if key in content else key for key in keys}
        return content | {name: row.value(key) for key, name in names.items()}

    tables: dict[str, Table] = {
        "entropy": [record(row, _entropy_record(row)) for row in rows if not row.information],
        "information": [record(row, _information_record(row)) for row in rows if row.information],
        "levels": [record(row, each) for row in rows for each in _level_records(row)],
        "differences": list(phase_differences(rows)),
        "transitions": [each for phases in found for each in transition_records(phases)],
        "gibbs_helmholtz": [each for phases in found for each in join_records(phases)],
        "heat_capacity": [],
        "features": [],
        "field": [],
        "disagreements": list(_disagreements(rows)),
        "incomplete": [{"run": name, "state": state} for name, state in incomplete],
    }
    for system, members in by_system(rows).items():
        for curve in curves_along(members, "temperature"):
            name = {"system": system, "curve": curve.label}
            tables["heat_capacity"] += [name | each for each in _records(capacities(curve))]
            tables["features"] += [name | each for each in _thermal_features(curve)]
            tables["field"] += [name | each for each in field_records(curve)]
        for curve in curves_along(members, "packing_fraction"):
            name = {"system": system, "curve": curve.label}
            tables["features"] += [name | each for each in _jamming_features(curve)]
    return tables


def own_parameters(rows: list[Row]) -> list[str]:
    """Whatever varies, and has no column in any case."""
    usual = (*PARAMETERS, "method", "critic._target_", "size", "seed", "transfer", "path")
    return [key for key in swept(rows) if key not in usual]


def as_csv(table: Table, columns: list[str]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(table[0]) if table else columns)
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in record.items()} for record in table)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + value  # A spreadsheet would run it as a formula.
    return "" if isinstance(value, float) and math.isnan(value) else value


def _about(row: Row) -> dict[str, Any]:
    shape = row.result["shape"]
    return {
        "system": row.system,
        "method": row.method,
        "critic": row.run.about["critic"],
        "size": shape_name(shape[:1] if len(set(shape)) == 1 else shape),
        **{key: row.value(key) for key in PARAMETERS},
        "seed": row.settings["seed"],
    }


def _entropy_record(row: Row) -> dict[str, Any]:
    estimate, thermal = row.estimate, row.result.get("free_energy") or row.result
    return {
        **_about(row),
        "entropy": estimate.entropy,
        "error": estimate.error,
        "bulk_entropy": estimate.bulk_entropy,
        "reference": row.result["reference"],
        "bulk_error": estimate.bulk_error,
        **{f"{part}_error": estimate.error_parts.get(part) for part in ERROR_PARTS},
        "entropy_per_volume": estimate.entropy_per_volume,
        "effective_snapshots": estimate.effective_snapshots,
        "transfer": row.settings.get("transfer"),
        "training_seconds": row.result["seconds"]["training"],
        "path": row.settings.get("system.path"),
        "run": row.run.folder.name,
        "warnings": " | ".join(estimate.warnings),
        "phase": estimate.phase,
        "density": estimate.volume_per_particle and 1 / estimate.volume_per_particle,
        "integration_error": estimate.error_parts.get("integration"),
        **{key: estimate.details.get(key) for key in ("pair_entropy", "independent_sites")},
        **{key: row.result.get(key) for key in ("absolute_entropy", "molar_entropy")},
        "per": row.per,
        **{key: thermal.get(key) for name in THERMAL for key in (name, f"{name}_error")},
    }


def _information_record(row: Row) -> dict[str, Any]:
    return {
        **{key: value for key, value in _about(row).items() if key != "critic"},
        "information": row.information["value"],
        **{key: row.information[key] for key in ("error", "unit")},
        "path": row.settings.get("system.path"),
        "run": row.run.folder.name,
        "warnings": " | ".join(row.estimate.warnings),
    }


def _level_records(row: Row) -> Iterator[dict[str, Any]]:
    for level in row.estimate.levels:
        details = row.stages.get(f"level_{shape_name(level.shape)}", {})
        yield {
            **_about(row),
            "shape": shape_name(level.shape),
            "axis": level.axis,
            "status": level.status,
            "information": level.information,
            "error": level.error,
            "entropy": level.entropy,
            **{key: details.get(key) for key in ("steps", "seconds", "start")},
            "run": row.run.folder.name,
        }


def capacities(curve: Curve) -> dict[str, np.ndarray]:
    """c from the entropies, beside c from energy fluctuations and the entropy that it implies."""
    if len(curve.x) < 3 or curve.x[0] <= 0 or not curve.first.has_entropy:
        return {}
    (entropy, error), fluctuation = curve.entropy(), curve.observed("heat_capacity")
    capacity, capacity_error = heat_capacity(curve.x, entropy, error)
    exact = exact_thermodynamics(curve.first, curve.x)
    return {
        "temperature": curve.x,
        "heat_capacity": capacity,
        "error": capacity_error,
        "fluctuation": fluctuation,
        "fluctuation_error": curve.observed("heat_capacity_error"),
        "exact": np.full(len(curve.x), np.nan) if exact is None else exact[2],
        "entropy": entropy,
        "integrated_entropy": integrated_entropy(curve.x, fluctuation, entropy[-1]),
    }


def _records(columns: dict[str, np.ndarray]) -> Table:
    rows = np.transpose(list(columns.values())).tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _feature(name: str, found: tuple[float, float] | None) -> Table:
    return [{"feature": name, "position": found[0], "error": found[1]}] if found else []


def _thermal_features(curve: Curve) -> Table:
    features: Table = []
    if found := capacities(curve):
        features += _feature("peak of c", peak(curve.x, found["heat_capacity"], found["error"]))
    for shape, (x, information, error) in curve.probes().items():
        slope, slope_error = derivative(x, information, error)
        features += _feature(f"peak of −dM/dT, {shape_name(shape)}", peak(x, -slope, slope_error))
        features += _feature(f"peak of M, {shape_name(shape)}", peak(x, information, error))
    return features


def field_records(curve: Curve) -> Table:
    """For XY in a field, at the largest block: M at the lowest temperature, and where M peaks."""
    field, measured = curve.first.value("field"), curve.information()
    if model(curve.first) != "XY" or not field or not measured:
        return []
    shape, (x, information, error) = list(measured.items())[-1]
    top = peak(x, information, error) or (math.nan, math.nan)
    size = curve.first.value("size")
    return [
        {
            "field": field,
            "shape": shape_name(shape),
            "lowest_temperature": float(x[0]),
            "plateau": float(information[0]),
            "plateau_error": float(error[0]),
            "harmonic": theory.harmonic_information((min(shape), max(shape)), abs(field), size),
            "peak_temperature": top[0],
            "peak_error": top[1],
        }
    ]


def jamming_kink(curve: Curve) -> Kink | None:
    """The kink of s(φ). The training error is nearly common to a sweep, so sampling weighs it."""
    if not curve.first.has_entropy or model(curve.first) == "HardDisks":
        return None
    errors = np.array([row.estimate.error_parts["sampling"] for row in curve.rows])
    return kink(curve.x, curve.entropy()[0], errors)


def _jamming_features(curve: Curve) -> Table:
    found = jamming_kink(curve)
    features = _feature("kink of the entropy", (found.position, found.error) if found else None)
    jammed = curve.observed("jammed_fraction")
    for i in np.flatnonzero((jammed[:-1] < 0.5) & (jammed[1:] >= 0.5))[:1]:
        crossing = float(np.interp(0.5, jammed[i : i + 2], curve.x[i : i + 2]))
        features += _feature("half the packings jammed", (crossing, np.diff(curve.x)[i] / 2))
    return features


def _disagreements(rows: list[Row]) -> Iterator[dict[str, Any]]:
    """A weak network errs upwards in either method, so the lower is the tighter."""

    def data(row: Row) -> dict[str, Any]:
        keys = (k for k in row.settings if k.startswith(("system.", "seed", "fingerprint")))
        return {key: row.settings[key] for key in keys if key != "system.resolution"}

    chains = [row for row in rows if row.method == "chain"]
    for ladder in (row for row in rows if row.method == "ladder" and row.has_entropy):
        for chain in (row for row in chains if data(row) == data(ladder)):
            difference = ladder.estimate.entropy - chain.estimate.entropy
            error = math.hypot(ladder.estimate.error, chain.estimate.error)
            if abs(difference) > error:
                pixels = ladder.estimate.resolution != chain.estimate.resolution
                yield {
                    **{k: v for k, v in _about(ladder).items() if k not in ("method", "critic")},
                    "ladder": ladder.estimate.entropy,
                    "chain": chain.estimate.entropy,
                    "joint_error": error,
                    "tighter": "chain" if difference > 0 else "ladder",
                    "remark": "only the ladder has pixels" if pixels else "",
                    "run": ladder.run.folder.name,
                }
