"""States of one substance: their entropies compared, their runs joined, and where G(T) cross."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.report.collect import Row, grouped
from mice.thermodynamics.free_energy import BOLTZMANN, GAS_CONSTANT, FreeEnergy
from mice.thermodynamics.transition import transition_temperature


def _alike(rows: Iterable[Row], shared: Callable, own: Callable) -> Iterator[list[Row]]:
    """The runs of each composition and `shared` condition. A file's state, given by its phase and
    `own` condition, counts once, by its smallest error bar."""

    def substance(row: Row) -> Any:
        shares = row.estimate.details["composition"]
        return frozenset((name, round(share, 3)) for name, share in shares.items()), shared(row)

    for group in grouped(sorted(rows, key=lambda row: -row.estimate.error), substance).values():
        best = {(row.settings["fingerprint"], row.estimate.phase, own(row)): row for row in group}
        yield list(best.values())


def difference_records(rows: list[Row]) -> Iterator[dict[str, Any]]:
    """Δs = Δs_ex + Δ ln(V/N), from the most ordered state at a temperature to each other one."""

    def conditions(row: Row) -> Any:
        """Lengths in an unknown unit are taken to be in the same one."""
        return row.value("temperature"), len(row.result["shape"]), not row.result["length_unit"]

    def log_volume(row: Row) -> float:
        unit = (row.result["length_unit"] or 1) ** len(row.result["shape"])
        return math.log(row.result["volume_per_particle"] * unit)

    rows = [row for row in rows if row.estimate.details.get("composition")]
    rows = [row for row in rows if row.value("temperature") and not row.estimate.resolution]
    for group in _alike(rows, conditions, lambda row: round(log_volume(row), 6)):
        whole = {row: row.estimate.entropy + log_volume(row) for row in group}
        first, *others = sorted(group, key=whole.__getitem__)
        for row in others:
            one, other = first.estimate, row.estimate
            change, error = whole[row] - whole[first], math.hypot(other.error, one.error)
            yield {
                "temperature": row.value("temperature"),
                **{"from_phase": one.phase, "to_phase": other.phase},
                **{"difference": change, "error": error},
                **{"molar_difference": GAS_CONSTANT * change, "molar_error": GAS_CONSTANT * error},
                **{"from_run": first.name, "to_run": row.name},
                "warnings": " | ".join(dict.fromkeys([*one.warnings, *other.warnings])),
            }


@dataclass(eq=False)
class Phase:
    """`runs` has the free energy of each of its `rows`, from cold to hot."""

    name: str
    rows: list[Row]
    runs: list[FreeEnergy]

    def takes(self, new: Any) -> bool:
        """Whether a run's enthalpy follows on from the last one's, as a polymorph's would not."""
        last: Any = self.runs[-1]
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


def substances(rows: list[Row]) -> Iterator[list[Phase]]:
    """The phases at each composition and pressure, solids first."""
    runs = {
        row: FreeEnergy(row.estimate, **numbers, warnings=row.estimate.warnings)
        for row in rows
        if (numbers := row.result.get("free_energy") or {}).get("gibbs_energy") is not None
    }
    for group in _alike(runs, lambda row: runs[row].pressure, lambda row: runs[row].temperature):
        phases: list[Phase] = []
        for row in sorted(group, key=lambda row: runs[row].temperature):
            if not (phase := next((each for each in phases if each.takes(runs[row])), None)):
                alike = sum(each.runs[0].estimate.phase == row.estimate.phase for each in phases)
                name = f"{row.estimate.phase} {alike + 1}" if alike else str(row.estimate.phase)
                phases.append(phase := Phase(name, [], []))
            phase.rows.append(row)
            phase.runs.append(runs[row])
        yield sorted(phases, key=lambda each: each.name.startswith("fluid"))


def _about(phase: Phase) -> dict[str, Any]:
    names = phase.rows[0].estimate.details["composition"]
    return {"substance": " ".join(names), "pressure": phase.runs[0].pressure}


def join_records(phases: list[Phase]) -> Iterator[dict[str, Any]]:
    """Each run's own G beside that of all its phase's runs."""
    for phase in (each for each in phases if len(each.runs) > 1):
        for row, run, joined in zip(phase.rows, phase.runs, phase.joined, strict=True):
            own, error = run.bulk_gibbs_energy(run.temperature)
            common = joined.bulk_gibbs_energy(run.temperature)[0]
            state = {"phase": phase.name, "temperature": run.temperature, "gibbs_energy": own}
            verdict = {"error": error, "joined": common, "agrees": abs(own - common) < 2 * error}
            yield _about(phase) | state | verdict | {"run": row.name}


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
        energies, errors = np.transpose([run.bulk_gibbs_energy(at) for run in runs])
        change = energies[1] - energies[0]
        entropy = runs[1].bulk_entropy(at) - runs[0].bulk_entropy(at)
        yield {
            **_about(first),
            **{"from_phase": first.name, "to_phase": second.name, "temperature": at},
            "enthalpy_change": float(change + BOLTZMANN * at * entropy),
            "enthalpy_error": math.hypot(*(run.enthalpy_error or 0 for run in runs)),
            "entropy_change": entropy,
            "entropy_error": math.hypot(*(run.entropy_error for run in runs)),
            **{"gibbs_change": float(change), "gibbs_error": math.hypot(*errors)},
            **{"crossing": crossing[0], "crossing_error": crossing[1]},
            "warnings": " | ".join(warnings),
        }
