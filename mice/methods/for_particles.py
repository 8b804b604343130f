"""The estimators of particles, and the choice among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from mice.checks import is_auto, require_choice, require_number
from mice.errors import UnsuitedError
from mice.estimate import Estimate
from mice.findings import Findings
from mice.lattice.ensemble import Ensemble
from mice.lattice.raster import automatic_resolution, blurred, obstacle_to_pixels, prepare_raster
from mice.particles.checking import checked_particles, number_density
from mice.particles.frames import Frames
from mice.particles.lattice_sites import LatticeSites
from mice.particles.phase import FRAMES, check_fluid, crystalline_order, find_phase
from mice.particles.splits import SplitFrames, split_frames
from mice.particles.structure import check_rounding, refuse_bonds, refuse_molecules, refuse_rigid
from mice.settings import Settings
from mice.training.workspace import Workspace
from mice.trajectory import Particles

if TYPE_CHECKING:
    from mice.chain.solid.estimator import SolidChain

UNCOUPLED = 0.02
"""A crystal that is held by its own forces gains ten times this over independent sites."""


@dataclass(frozen=True)
class Treatment:
    """How particles are to be seen."""

    resolution: float | str = "auto"
    species: bool | str = "auto"
    phase: str = "auto"

    def __post_init__(self) -> None:
        require_choice("species", self.species, ("auto", True, False))
        require_choice("phase", self.phase, ("auto", "fluid", "solid"))

    @property
    def pixels(self) -> float | None:
        name = "resolution (auto, or pixels per unit length)"
        return None if is_auto(self.resolution) else require_number(name, self.resolution, 1e-30)


@dataclass
class ParticleProblem:
    """A user's particles, and each way to their entropy."""

    particles: Particles
    treatment: Treatment
    settings: Settings
    seed: int
    workspace: Workspace
    findings: Findings
    automatic: bool

    def __post_init__(self) -> None:
        self.particles = checked_particles(self.particles, self.findings)

    def surrogate(self) -> Estimate:
        if self.treatment.pixels:
            raise UnsuitedError("The surrogate takes no resolution.", "Give resolution=auto.")
        return self._without_pixels(self._surrogate, heavy=False)

    def chain(self) -> Estimate:
        return self._without_pixels(self._chain, heavy=self._frames[1] is None)

    def finished(self, result: Estimate) -> Estimate:
        """With the facts that do not depend on the method."""
        density, pixels = number_density(self.particles), self.treatment.pixels
        return replace(
            result,
            resolution=pixels if result.phase else pixels or automatic_resolution(self.particles),
            entropy_per_volume=result.entropy * density,
            volume_per_particle=1 / density,
        )

    def _without_pixels(self, estimator: Callable[..., Estimate], heavy: bool) -> Estimate:
        data, lattice = self._frames
        from mice.training.fit import torch_state

        with torch_state(self.settings.threads, heavy):
            result = estimator(data, lattice)
        shares = zip(data.frames.names, data.frames.shares.tolist(), strict=True)
        details = {**result.details, "composition": dict(shares)}
        if lattice and not data.by_slab:
            details["independent_sites"] = self._solid.independent_sites
        return replace(
            result,
            phase="solid" if lattice else "fluid",
            effective_snapshots=data.splits.effective,
            details=details,
        )

    def _seen(self, apart: bool) -> Particles:
        if apart or len(self.particles.names) < 2:
            return self.particles
        self.findings.note(
            "pooled_species",
            f"The {len(self.particles.names)} species are pooled, as if they were one. Give "
            "species=true to tell them apart.",
        )
        return replace(self.particles, species=None, names=())

    def pixels(self) -> Ensemble:
        if obstacle := obstacle_to_pixels(self.particles):
            raise UnsuitedError(obstacle, "Use method=surrogate or method=chain.")
        particles = self._seen(apart=self.treatment.species is True)
        filled = [frame for frame in particles.positions if len(frame) > 1]
        frames = Frames.of(Particles(filled, particles.box, periodic=particles.periodic), FRAMES)
        refuse_rigid(frames)
        check_fluid(frames, self.findings, crystal=crystalline_order(frames).mean() > 1)
        pixels = self.treatment.pixels or automatic_resolution(particles)
        return prepare_raster(particles, pixels, self.settings.split, self.findings)

    @cached_property
    def _frames(self) -> tuple[SplitFrames, LatticeSites | None]:
        refuse_molecules(self.particles)
        particles = self._seen(apart=self.treatment.species is not False)
        if pixels := self.treatment.pixels:
            particles = blurred(particles, pixels, self.seed)
        check_rounding(particles, self.findings)
        frames = Frames.of(particles)
        refuse_rigid(frames)
        if frames.kinds > 1:
            self.findings.note("species", f"Species told apart: {', '.join(frames.names)}.")
        lattice = find_phase(frames, self.treatment.phase, self.findings)
        if lattice is None and self.treatment.phase == "auto":
            refuse_bonds(frames)
        return split_frames(frames, self.settings.split, self.findings), lattice

    @cached_property
    def _solid(self) -> "SolidChain":
        from mice.chain.solid.estimator import SolidChain

        data, lattice = self._frames
        assert lattice is not None
        return SolidChain(data, lattice, self.settings, self.seed)

    def _surrogate(self, data: SplitFrames, lattice: LatticeSites | None) -> Estimate:
        from mice.surrogate.estimator import estimate_surrogate

        given = data, bool(lattice), self.settings, self.seed, self.workspace, self.findings
        if not lattice or data.by_slab:
            return estimate_surrogate(*given)
        # A solid's Gaussian displacements give a bound that the surrogate has to beat.
        solid, (bound, error) = self._solid, self._solid.gaussian_bound()
        uncoupled = solid.stream.is_crystal and bound > solid.independent_sites - UNCOUPLED
        if self.automatic and uncoupled:
            raise UnsuitedError("The particles hardly feel each other, as if held in traps.")
        result = estimate_surrogate(*given)
        noise = math.hypot(error, *(result.error_parts[k] for k in ("integration", "sampling")))
        # The chain can only improve on that bound, so auto loses nothing by turning early.
        if result.entropy - bound > (1 if self.automatic else 4) * noise:
            raise UnsuitedError(
                f"The surrogate gives {result.entropy:.3f}, above the {bound:.3f} of Gaussian "
                "displacements, so no interaction between the particles describes this solid."
            )
        return result

    def _chain(self, data: SplitFrames, lattice: LatticeSites | None) -> Estimate:
        from mice.chain.fluid.estimator import estimate_fluid_chain

        if lattice and not data.by_slab:
            return self._solid.estimate(self.workspace)
        if lattice:
            self.findings.warn(
                "few_frames",
                "With under 16 frames the chain cannot use a solid's sites, and treats it as a "
                "fluid. The entropy may be 0.5 too high. Give more frames.",
            )
        return estimate_fluid_chain(data, self.settings, self.seed, self.workspace)
