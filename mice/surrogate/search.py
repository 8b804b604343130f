"""The search for a model that passes its checks, and the bound ⟨U⟩/N + ln Z/N that it gives."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mice.errors import UnsuitedError
from mice.particles.lattice_sites import LatticeSites
from mice.particles.splits import SplitFrames
from mice.particles.structure import pair_entropy
from mice.settings import Surrogate
from mice.surrogate.energies import mean_energy, overfitting
from mice.surrogate.fit import fit_models
from mice.surrogate.forces import compared_forces, fault_in_forces
from mice.surrogate.model import Model, nested_terms, suffix
from mice.surrogate.paths import from_ideal_gas, from_soft_core, from_springs, integral
from mice.surrogate.simulation import Samples, Simulation, stored_arrays
from mice.training.workspace import Context

GAIN, GAIN_WITH_FORCES = 0.005, 0.001
"""A model with one more term comes first if that lowers the held-out loss by this share. Forces
show a smaller gain."""

MISMATCH = 0.1
"""The most by which ⟨U⟩/N of the model's own samples may differ from the data's, beyond noise."""

TOLERATED = 0.015

DILUTE = -0.7
"""A fluid whose pairs have a higher entropy is nearer the ideal gas than the soft core."""

NEIGHBOURS = 200  # The cut-off shrinks so that a molecule's site has at most so many within it.

IDEAL, WALLS = -0.15, Surrogate(cutoff=1.6, knots=6)
"""A gas whose pairs have a higher entropy may be taken as ideal but for its cores."""

SHORTER = (0.76, 0.64)
"""Factors on the cut-off that a solid tries next. Its frames fix the splines only at its shells,
and the fewer those are, the less the splines can stray between them."""

NOISY = 0.02
"""At an effort of 1, an integral that is noisier than this sends a solid on to its next model, as
does more overfitting. The lowest bound is then taken."""


@dataclass(frozen=True, eq=False)
class Bound:
    """A model, its own samples, its ⟨U⟩/N in the data and its ln Z/N, each with an error."""

    model: Model
    samples: Samples
    energy: float
    sampling: float
    log_z: float
    noise: float
    details: dict[str, Any]


class Search:
    """`lattice` holds the sites of a solid."""

    def __init__(self, data: SplitFrames, lattice: LatticeSites | None, context: Context) -> None:
        self.data, self.lattice, self.context = data, lattice, context
        self.settings, self.seed, self.workspace, self.findings = context

    def bound(self) -> Bound:
        """By a fit to the forces, if there are any that belong, or else to the positions."""
        if "forces" in self.data.frames[0].arrays:
            self.workspace.progress("checking the forces")
            rough = replace(self._chosen, triplets=False, knots=12)
            model = fit_models(self.data, rough, self.settings.threads, share=0.2)[0]
            if not (fault := fault_in_forces(self.data.frames, model)):
                with suppress(UnsuitedError):
                    return self._first_sound(self._for_forces(), forces=True)
            cause = f"The forces {fault or 'give no model that passes its checks'}"
            remedy = "Check how they were saved, or give forces=false."
            self.findings.warn("forces_dropped", f"{cause}, and are left out. {remedy}")
        return self._first_sound(self._chosen, forces=False)

    def leeway(self, model: Model, samples: Samples) -> float:
        """A factor on MISMATCH. Molecules and fits to forces do not match ⟨U⟩ as closely, and may
        miss it by a Δ whose cost, Δ²/2c, is small."""
        if not (model.beta or self.data.frames.molecules):
            return 1.0
        return max(1.0, math.sqrt(2 * TOLERATED * min(samples.capacity, 6)) / MISMATCH)

    @cached_property
    def simulation(self) -> Simulation:
        return Simulation(self.data, self.lattice, self.context)

    @cached_property
    def pair_entropy(self) -> float:
        return pair_entropy(self.data.frames.centres)

    @cached_property
    def _chosen(self) -> Surrogate:
        chosen, frames = self.settings.surrogate, self.data.frames
        if not frames.molecules:
            return chosen
        reach = chosen.cutoff / 2.5 * (NEIGHBOURS / 4.19 / frames.sites_per_particle) ** (1 / 3)
        return replace(chosen, cutoff=min(chosen.cutoff, max(reach, 1.6)))

    def _for_forces(self) -> Surrogate:
        """Without triplets, if pairs leave less of the forces than triplets would have to gain."""
        if self._chosen.triplets != "auto" or self.data.frames.molecules:
            return self._chosen
        pairs = replace(self._chosen, triplets=False)
        model = fit_models(self.data, pairs, self.settings.threads, forces=True, share=0.2)[0]
        left = 1 - compared_forces(self.data.frames, model)["correlation"] ** 2
        return pairs if left < GAIN_WITH_FORCES else self._chosen

    def _fitted(self, chosen: Surrogate, forces: bool) -> list[Model]:
        """The models in the order in which to try them."""
        frames = self.data.frames

        def fit() -> list[np.ndarray]:
            self.workspace.progress("fitting the model")
            models = fit_models(self.data, chosen, self.settings.threads, forces)
            rows = (np.r_[m.weights, m.curvature, m.score, [m.beta] * forces] for m in models)
            return [models[0].terms[0].core, *rows, *(np.array(m.jackknife) for m in models)]

        core, *rows = stored_arrays(self.workspace, "model" + suffix(chosen, forces), fit)
        nested = nested_terms(core, frames.dim, chosen, bool(frames.molecules))
        fits, end = zip(nested, rows, strict=False), -2 - forces
        models = [Model(terms, row[:end], *row[end:].tolist()) for terms, row in fits]
        for index, jackknife in enumerate(rows[len(nested) :]):  # Format 1 has none.
            models[index] = replace(models[index], jackknife=jackknife)
        needed = max(k for k, term in enumerate(nested[-1]) if term.wanted is True)
        cost = (GAIN_WITH_FORCES if forces else GAIN) * (abs(models[0].score) + 1 / GAIN)
        return sorted(models[needed:], key=lambda model: model.score + cost * len(model.terms))

    def _models(self, chosen: Surrogate, forces: bool) -> Iterator[Model]:
        yield from (fitted := self._fitted(chosen, forces))
        if not (self.lattice or forces) and self.pair_entropy > IDEAL:
            # Few frames of so thin a gas leave the splines all noise, so the walls stand alone.
            walls = replace(fitted[0].terms[0], settings=WALLS)
            yield Model([walls], np.zeros(walls.size), 0.0, 0.0)
        for share in SHORTER if self.lattice else ():
            if (cutoff := round(share * chosen.cutoff, 2)) >= 1.6:
                yield from self._fitted(replace(chosen, cutoff=cutoff), forces)

    def _first_sound(self, chosen: Surrogate, forces: bool) -> Bound:
        """Of the models whose samples have the data's ⟨U⟩/N, and whose integrand is smooth."""
        failures: dict[str, str] = {}
        passed: list[Bound] = []
        for model in self._models(chosen, forces):
            samples, name = self.simulation.samples(model), model.terms[-1].name
            energy, error = mean_energy(model, self.data, self.simulation.start)
            difference = abs(samples.energy - energy)
            noise = math.hypot(error, min(samples.error, 0.05))
            if not difference < MISMATCH * self.leeway(model, samples) + 3 * noise:
                near = f"had an energy {difference:.2g} kT from the data's"
                failures.setdefault(name, near if difference < 100 else "collapsed")
                continue
            try:
                passed.append(Bound(model, samples, energy, error, *self._log_z(model, samples)))
            except UnsuitedError:
                failures.setdefault(name, "collapsed or changed phase as it was weakened")
                continue
            quiet = passed[-1].noise < NOISY / math.sqrt(min(1, self._chosen.effort))
            if not self.lattice or (quiet and overfitting(model, self.data) < NOISY):
                break
        if not passed:
            outcomes = "; ".join(f"with {name} it {outcome}" for name, outcome in failures.items())
            raise UnsuitedError(f"The surrogate's own samples are unlike the data: {outcomes}.")
        return min(passed, key=lambda each: each.energy + each.log_z + 3 * each.noise)

    def _log_z(self, model: Model, samples: Samples) -> tuple[float, float, dict[str, Any]]:
        """Per particle, with its noise, by the first path whose integrand passes the checks."""
        frames, start = self.data.frames, self.simulation.start
        if self.lattice:
            tethers = self.simulation.tethers
            paths = [from_springs(samples.frames, frames.dim, frames.molecules, tethers)]
        else:
            paths = [from_soft_core(start, frames.dim, model, frames.molecules), from_ideal_gas()]
            if self.pair_entropy > DILUTE and samples.capacity < 0.5 and not model.is_many_body:
                paths.reverse()
        for path in paths:
            rows = self.simulation.integrand(path, model, samples)
            try:
                value, error = integral(rows)
                break
            except UnsuitedError:
                if path is paths[-1]:
                    raise
        return path.log_z - value, error, {"path": path.name, "integrands": [rows[:4].tolist()]}
