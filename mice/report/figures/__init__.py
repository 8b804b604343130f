"""The report's figures."""

from collections.abc import Iterator

from mice.report.collect import Row, grouped
from mice.report.curves import a_few, by_system
from mice.report.figures import information, runs, sweeps, temperature
from mice.report.figures.style import STYLE, Plate

__all__ = ["STYLE", "Plate", "build_plates"]


def build_plates(rows: list[Row], flagged: set[str]) -> Iterator[tuple[str, Plate]]:
    """Every figure that the runs allow, with its system. `flagged` runs disagree with the chain."""
    yield from temperature.gibbs_plates(rows)
    for system, members in by_system(rows).items():
        yield from ((system, plate) for plate in _plates_of_a_system(members, flagged) if plate)
    for name, members in grouped(rows, lambda row: row.system).items():
        yield from ((name, plate) for plate in sweeps.plates_along(members, "path", str))


def _plates_of_a_system(rows: list[Row], flagged: set[str]) -> Iterator[Plate | None]:
    yield from a_few(rows, 6, runs.local_plate, lambda row: row.method == "local")
    yield from temperature.entropy_plates(rows, flagged)
    yield temperature.capacity_plate(rows)
    yield from sweeps.parameter_plates(rows)
    yield from a_few(rows, 4, runs.surrogate_plate, lambda row: "pairs" in row.estimate.details)
    yield from a_few(rows, 4, runs.force_plate, runs.stored_with_frames)
    yield sweeps.jamming_plate(rows)
    yield runs.packing_plate(rows)
    yield sweeps.resolution_plate(rows)
    yield from information.temperature_plates(rows)
    yield from information.field_plates(rows)
    yield from information.area_plates(rows)
    yield temperature.transfer_plate(rows)
    yield from a_few(rows, 3, runs.training_plate, runs.trained_stages)
