"""The report's figures."""

from collections.abc import Iterator

from mice.report.collect import Row
from mice.report.curves import by_system
from mice.report.figures import (
    information,
    local,
    particles,
    phases,
    structure,
    sweeps,
    thermal,
    training,
)
from mice.report.figures.style import STYLE, Plate

__all__ = ["STYLE", "Plate", "build_plates"]


def build_plates(rows: list[Row], flagged: set[str]) -> Iterator[tuple[str, Plate]]:
    """Every figure that the runs allow, with its system. `flagged` runs disagree with the chain."""
    yield from phases.gibbs_plates(rows)
    for system, members in by_system(rows).items():
        for plates in (
            local.local_plates(members),
            thermal.entropy_plates(members, flagged),
            thermal.capacity_plates(members),
            sweeps.parameter_plates(members),
            structure.surrogate_plates(members),
            structure.force_plates(members),
            particles.jamming_plates(members),
            particles.packing_plates(members),
            particles.resolution_plates(members),
            information.temperature_plates(members),
            information.field_plates(members),
            information.area_plates(members),
            training.transfer_plates(members),
            training.curve_plates(members),
        ):
            for plate in plates:
                yield system, plate
    for name in dict.fromkeys(row.system for row in rows):
        for plate in sweeps.plates_along([row for row in rows if row.system == name], "path"):
            yield name, plate
