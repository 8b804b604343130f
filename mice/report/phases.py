"""Phases of one substance at one pressure: their runs joined, and where their G(T) cross."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.report.collect import Row
from mice.thermodynamics.free_energy import BOLTZMANN, FreeEnergy
from mice.thermodynamics.transition import transition_temperature

STENCIL = (0.999, 1, 1.001)


@dataclass(eq=False)
class Phase:
    """`runs` has the free energy of each of its `rows`, from cold to hot."""

    name: str
    rows: list[Row]
    runs: list[FreeEnergy]

    def takes(self, run: FreeEnergy) -> bool:
        """Whether a run's enthalpy follows on from the last one's, as a polymorph's would not."""
        last: Any = self.runs[-1]
        new: Any = run
        step = BOLTZMANN * (new.temperature - last.temperature)
        rise = step * (last.heat_capacity + new.heat_capacity) / 2
        noise = math.hypot(last.enthalpy_error, new.enthalpy_error, step * new.heat_capacity_error)
        slack = 4 * noise + 0.1 * rise + 0.05 * BOLTZMANN * new.temperature
        fits = abs(new.enthalpy - last.enthalpy - rise) < slack
        return bool(new.estimate.phase == last.estimate.phase and fits)

    @cached_property
    def joined(self) -> list[FreeEnergy]:
        """The runs, each with its entropy shifted so that all obey d(G/T) = H d(1/T).

        The enthalpies fix G/T but for one constant, which is the runs' weighted mean.
        """
        shifts = [0.0]
        for cold, hot in itertools.pairwise(self.runs):
            middle = (cold.temperature + hot.temperature) / 2
            jump = hot.bulk_gibbs_energy(middle)[0] - cold.bulk_gibbs_energy(middle)[0]
            shifts.append(shifts[-1] + jump / (BOLTZMANN * middle))
        mean = np.average(shifts, weights=[run.entropy_error**-2 for run in self.runs])
        pairs = zip(self.runs, shifts, strict=True)
        return [replace(run, entropy=run.entropy + shift - mean) for run, shift in pairs]

    def near(self, temperature: float) -> FreeEnergy:
        return min(self.joined, key=lambda run: abs(run.temperature - temperature))

    def gibbs_energy(self, temperatures: np.ndarray) -> np.ndarray:
        """And its error. Runs share their model's faults, so joining them does not shrink it."""
        return np.transpose([self.near(each).bulk_gibbs_energy(each) for each in temperatures])


def substances(rows: list[Row]) -> list[list[Phase]]:
    """The phases at each composition and pressure, solids first. A file that was run several ways
    counts once, by its smallest error bar."""
    groups: dict[Any, dict[Any, tuple[Row, FreeEnergy]]] = {}
    for row in sorted(rows, key=lambda row: -row.estimate.error):
        found, numbers = row.estimate, row.result.get("free_energy") or {}
        if numbers.get("gibbs_energy") is not None:
            run = FreeEnergy(found, **numbers, warnings=found.warnings)
            shares = sorted((k, round(v, 3)) for k, v in found.details["composition"].items())
            data = row.settings["fingerprint"], row.estimate.phase, run.temperature
            groups.setdefault((tuple(shares), run.pressure), {})[data] = row, run
    substances = []
    for group in groups.values():
        phases: list[Phase] = []
        for row, run in sorted(group.values(), key=lambda each: each[1].temperature):
            if not (phase := next((each for each in phases if each.takes(run)), None)):
                alike = sum(each.runs[0].estimate.phase == run.estimate.phase for each in phases)
                name = f"{run.estimate.phase} {alike + 1}" if alike else str(run.estimate.phase)
                phases.append(phase := Phase(name, [], []))
            phase.rows.append(row)
            phase.runs.append(run)
        substances.append(sorted(phases, key=lambda each: each.name.startswith("fluid")))
    return substances


def _about(phase: Phase) -> dict[str, Any]:
    names = phase.rows[0].estimate.details["composition"]
    return {"substance": " ".join(names), "pressure": phase.runs[0].pressure}


def join_records(phases: list[Phase]) -> Iterator[dict[str, Any]]:
    """Each run's own G beside that of all its phase's runs."""
    for phase in (each for each in phases if len(each.runs) > 1):
        for row, run, joined in zip(phase.rows, phase.runs, phase.joined, strict=True):
            own, error = run.bulk_gibbs_energy(run.temperature)
            common = joined.bulk_gibbs_energy(run.temperature)[0]
            yield {
                **_about(phase),
                **{"phase": phase.name, "temperature": run.temperature, "gibbs_energy": own},
                **{"error": error, "joined": common, "agrees": abs(own - common) < 2 * error},
                "run": row.run.folder.name,
            }


def transition_records(phases: list[Phase]) -> Iterator[dict[str, Any]]:
    """For each pair that has a solid: ΔH, Δs and ΔG at the nearest run, and the crossing."""
    for first, second in itertools.combinations(phases, 2):
        if first.name.startswith("fluid"):
            continue
        near, crossing = second.runs[0].temperature, (math.nan, math.nan)
        try:
            for _ in range(2):
                found = transition_temperature(first.near(near), second.near(near))
                near, crossing, warnings = found.value, (found.value, found.error), found.warnings
        except InputError as error:
            warnings = (str(error),)
        runs, at = (first.near(near), second.near(near)), second.near(near).temperature
        one, other = np.array([[r.bulk_gibbs_energy(at * x) for x in STENCIL] for r in runs])
        below, change, above = (other - one)[:, 0]
        entropy = (below - above) / (0.002 * at * BOLTZMANN)
        yield {
            **_about(first),
            **{"from_phase": first.name, "to_phase": second.name, "temperature": at},
            "enthalpy_change": float(change + BOLTZMANN * at * entropy),
            "enthalpy_error": math.hypot(*(run.enthalpy_error or 0 for run in runs)),
            "entropy_change": float(entropy),
            "entropy_error": math.hypot(*(run.entropy_error for run in runs)),
            **{"gibbs_change": float(change), "gibbs_error": math.hypot(one[1, 1], other[1, 1])},
            **{"crossing": crossing[0], "crossing_error": crossing[1]},
            "warnings": " | ".join(warnings),
        }
