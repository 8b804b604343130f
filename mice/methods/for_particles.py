"""The estimators of particles, and the choice among them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from mice.checks import is_auto, require_choice, require_number
from mice.errors import InputError, UnsuitedError
from mice.estimate import Estimate
from mice.findings import Findings
from mice.lattice.ensemble import Ensemble
from mice.lattice.raster import automatic_resolution, blurred, obstacle_to_pixels, prepare_raster
from mice.molecules.rigid import as_molecules
from mice.particles.checking import checked_particles, common_mass
from mice.particles.equilibration import unsettled_share
from mice.particles.frames import Frames, constituents
from mice.particles.lattice_sites import LatticeSites
from mice.particles.phase import FRAMES, check_fluid, crystalline_order, find_phase
from mice.particles.splits import SplitFrames, split_frames
from mice.particles.structure import check_rounding, refuse_bonds, refuse_rigid
from mice.settings import Settings
from mice.surrogate.estimator import SurrogateEstimator
from mice.surrogate.springs import independent_molecules
from mice.training.workspace import Workspace
from mice.trajectory import Particles, keeping

if TYPE_CHECKING:
    from mice.chain.solid.estimator import SolidChain

MAX_SPECIES = 8

UNSEEN = 0.6
"""What independent sites miss of a crystal: 0.5 to 0.8 for atoms."""

UNCOUPLED = 0.02
"""A crystal that is held by its own forces gains ten times this over independent sites."""


@dataclass(frozen=True)
class Treatment:
    """How particles are to be seen."""

    resolution: float | str = "auto"
    species: bool | str = "auto"
    phase: str = "auto"
    molecules: bool | str = "auto"

    def __post_init__(self) -> None:
        require_choice("species", self.species, ("auto", True, False))
        require_choice("molecules", self.molecules, ("auto", True, False))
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
        try:
            return self._described(self._surrogate(*self._split))
        except UnsuitedError as error:
            if not self._frames.molecules:
                raise
            if lattice := self._split[1]:
                return self._described(self._independent_molecules(lattice, error.cause))
            remedy = "No other method takes molecules. Give more frames, or raise surrogate.effort."
            raise InputError(f"{error.cause} {remedy}") from error

    def chain(self) -> Estimate:
        from mice.chain.fluid.estimator import estimate_fluid_chain
        from mice.training.fit import torch_state

        self._require_atoms("The chain takes")
        data, lattice = self._split
        with torch_state(self.settings.threads, heavy=lattice is None):
            if lattice and not data.by_slab:
                return self._described(self._solid.estimate(self.workspace))
            if lattice:
                self.findings.warn(
                    "few_frames",
                    "With under 16 frames the chain cannot use a solid's sites, and treats it as a "
                    "fluid. The entropy may be 0.5 too high. Give more frames.",
                )
            found = estimate_fluid_chain(data, self.settings, self.seed, self.workspace)
            return self._described(found)

    def finished(self, result: Estimate) -> Estimate:
        """With the facts that do not depend on the method."""
        pixels, frames = self.treatment.pixels, self._frames
        volume = frames.spacing**frames.dim
        return replace(
            result,
            resolution=pixels if result.phase else pixels or automatic_resolution(self.particles),
            entropy_per_volume=result.entropy / volume,
            volume_per_particle=volume,
            per="molecule" if frames.molecules else "particle",
        )

    def _described(self, result: Estimate) -> Estimate:
        """With the phase and the composition. Noise cannot take the excess above zero."""
        (data, lattice), frames = self._split, self._frames
        shares = zip(frames.centres.names, frames.centres.shares.tolist(), strict=True)
        details = {
            **result.details,
            "composition": dict(shares),
            "constituents": constituents(frames),
        }
        if lattice and not (data.by_slab or frames.molecules):
            details["independent_sites"] = self._solid.independent_sites
        return replace(
            result,
            entropy=min(result.entropy, 0.0),
            bulk_entropy=min(result.bulk_entropy, 0.0),
            phase="solid" if lattice else "fluid",
            effective_snapshots=data.splits.effective,
            details=details,
        )

    def _independent_molecules(self, lattice: LatticeSites, cause: str) -> Estimate:
        self.findings.warn(
            "independent_molecules",
            f"{cause} The result is that of molecules that each move about their own site alone: "
            "an upper bound, near the truth for traps, and 0.5 or more too high for a crystal.",
        )
        bound, parts = independent_molecules(self._frames, lattice), {"extrapolation": UNSEEN}
        return Estimate(bound, UNSEEN, bound, error_parts=parts, bulk_error=UNSEEN)

    def _require_atoms(self, what: str) -> None:
        if self._frames.molecules:
            raise InputError(f"{what} free atoms, and these are molecules. Give method=surrogate.")

    def _seen(self, apart: bool) -> Particles:
        if apart or len(self.particles.names) < 2:
            return self.particles
        self.findings.note(
            "pooled_species",
            f"The {len(self.particles.names)} species are pooled, as if they were one. Give "
            "species=true to tell them apart.",
        )
        return replace(
            self.particles, species=None, names=(), masses=common_mass(self.particles.masses)
        )

    def pixels(self) -> Ensemble:
        if obstacle := obstacle_to_pixels(self.particles):
            raise UnsuitedError(obstacle, "Use method=surrogate or method=chain.")
        self._require_atoms("Pixels take")
        particles = self._seen(apart=self.treatment.species is True)
        filled = [frame for frame in particles.positions if len(frame) > 1]
        frames = Frames.of(Particles(filled, particles.box, periodic=particles.periodic), FRAMES)
        check_fluid(frames, self.findings, crystal=crystalline_order(frames).mean() > 1)
        pixels = self.treatment.pixels or automatic_resolution(particles)
        return prepare_raster(particles, pixels, self.settings.split, self.findings)

    @cached_property
    def _frames(self) -> Frames:
        """Of atoms or of molecules, from where the run has settled."""
        particles = self._seen(apart=self.treatment.species is not False)
        check_rounding(particles, self.findings)
        frames = Frames.of(particles)
        if dropped := math.ceil(unsettled_share(frames) * len(particles) - 1e-9):
            self.findings.warn(
                "unequilibrated",
                f"The first {dropped} of {len(particles)} frames are unlike the rest, as before a "
                "run has equilibrated, and are left out. Check that the rest are what you meant.",
            )
            particles = keeping(particles, range(dropped, len(particles)))
        pixels, wanted = self.treatment.pixels, self.treatment.molecules is not False
        frames = as_molecules(Frames.of(particles) if dropped else frames, wanted, self.findings)
        if frames.molecules:
            return frames
        refuse_rigid(frames)
        if pixels:
            return as_molecules(
                Frames.of(blurred(particles, pixels, self.seed)), False, self.findings
            )
        return frames

    @cached_property
    def _split(self) -> tuple[SplitFrames, LatticeSites | None]:
        frames, phase = self._frames, self.treatment.phase
        if frames.kinds > MAX_SPECIES and not frames.molecules:
            raise InputError(
                f"There are {frames.kinds} species, and at most {MAX_SPECIES} can be told apart. "
                "Keep some with select, or pool them with species=false."
            )
        if frames.kinds > 1:
            self.findings.note("species", f"Species told apart: {', '.join(frames.names)}.")
        lattice = find_phase(frames.centres, phase, self.findings)
        if lattice and frames.molecules:
            self.findings.note(
                "orientations",
                "Molecules that do not tumble count in their own orientations alone. The entropy "
                "of frozen disorder among those, such as that of ice's protons, is left out.",
            )
        if not (lattice or frames.molecules) and phase == self.treatment.molecules == "auto":
            refuse_bonds(frames)
        return split_frames(frames, self.settings.split, self.findings), lattice

    @cached_property
    def _solid(self) -> "SolidChain":
        from mice.chain.solid.estimator import SolidChain
        from mice.training.fit import torch_state

        data, lattice = self._split
        assert lattice is not None
        with torch_state(self.settings.threads):
            return SolidChain(data, lattice, self.settings, self.seed)

    def _surrogate(self, data: SplitFrames, lattice: LatticeSites | None) -> Estimate:
        given = self.settings, self.seed, self.workspace, self.findings
        estimator = SurrogateEstimator(data, lattice, *given)
        if not lattice or data.by_slab or data.frames.molecules:
            return estimator.estimate()
        from mice.training.fit import torch_state

        # A solid's Gaussian displacements give a bound that the surrogate has to beat.
        with torch_state(self.settings.threads):
            solid, (bound, error) = self._solid, self._solid.gaussian_bound()
        uncoupled = solid.stream.is_crystal and bound > solid.independent_sites - UNCOUPLED
        if self.automatic and uncoupled and len(lattice.sites) > 200:
            raise UnsuitedError("The particles hardly feel each other, as if held in traps.")
        result = estimator.estimate()
        noise = math.hypot(error, *(result.error_parts[k] for k in ("integration", "sampling")))
        # The chain can only improve on that bound, so auto loses nothing by turning early.
        if result.entropy - bound > (1 if self.automatic else 4) * noise + 2 / len(lattice.sites):
            raise UnsuitedError(
                f"The surrogate gives {result.entropy:.3f}, above the {bound:.3f} of Gaussian "
                "displacements, so no interaction between the particles describes this solid."
            )
        return result
