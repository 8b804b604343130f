"""The difference in entropy between two states of one substance at one temperature."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from mice.report.collect import Row
from mice.thermodynamics.free_energy import GAS_CONSTANT


def phase_differences(rows: list[Row]) -> Iterator[dict[str, Any]]:
    """Δs = Δs_ex + Δ ln(V/N), from the most ordered of the data sets to each of the others.

    A data set that was run several ways counts once, by its smallest error bar.
    """
    groups: dict[Any, dict[Any, Row]] = defaultdict(dict)
    for row in sorted(rows, key=lambda row: -row.estimate.error):
        composition, temperature = row.estimate.details.get("composition"), row.value("temperature")
        if composition and temperature and not row.estimate.resolution:
            shares = tuple(sorted((name, round(share, 3)) for name, share in composition.items()))
            # Lengths in an unknown unit are taken to be in the same one.
            substance = shares, temperature, len(row.result["shape"]), not row.result["length_unit"]
            data = row.settings["fingerprint"], row.estimate.phase, round(_log_volume(row), 6)
            groups[substance][data] = row
    for group in groups.values():
        first, *others = sorted(group.values(), key=_whole)
        for row in others:
            change = _whole(row) - _whole(first)
            error = math.hypot(row.estimate.error, first.estimate.error)
            yield {
                "temperature": row.value("temperature"),
                "from_phase": first.estimate.phase,
                "to_phase": row.estimate.phase,
                "difference": change,
                "error": error,
                "molar_difference": GAS_CONSTANT * change,
                "molar_error": GAS_CONSTANT * error,
                "from_run": first.run.folder.name,
                "to_run": row.run.folder.name,
                "warnings": " | ".join([*first.estimate.warnings, *row.estimate.warnings]),
            }


def _whole(row: Row) -> float:
    return row.estimate.entropy + _log_volume(row)


def _log_volume(row: Row) -> float:
    unit = (row.result["length_unit"] or 1) ** len(row.result["shape"])
    return math.log(row.result["volume_per_particle"] * unit)
