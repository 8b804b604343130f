"""The estimators of particles, and the choice among them."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from mice.errors import InputError, UnsuitedError
from mice.estimate import Estimate
from mice.lattice.ensemble import Ensemble
from mice.lattice.raster import automatic_resolution, blurred, obstacle_to_pixels, prepare_raster
from mice.molecules.rigid import as_molecules
from mice.particles.checking import checked_particles, common_mass
from mice.particles.frames import Frames, constituents
from mice.particles.lattice_sites import LatticeSites
from mice.particles.phase import FRAMES, check_fluid, crystalline_order, find_phase
from mice.particles.splits import SplitFrames, split_frames, unsettled_share
from mice.particles.structure import check_rounding, refuse_bonds, refuse_rigid
from mice.snapshots import Treatment
from mice.surrogate.estimator import SurrogateEstimator
from mice.surrogate.paths import independent_molecules
from mice.training.workspace import Context
from mice.trajectory import Particles, keeping

if TYPE_CHECKING:
    from mice.chain.solid.estimator import SolidChain

MAX_SPECIES = 8
UNSEEN = 0.6  # What independent sites miss of a crystal: 0.5 to 0.8 for atoms.

UNCOUPLED = 0.02
"""A crystal that is held by its own forces gains ten times this over independent sites."""


class ParticleProblem:
    """A user's particles, and each way to their entropy."""

    def __init__(
        self, particles: Particles, treatment: Treatment, context: Context, automatic: bool
    ) -> None:
        self.treatment, self.context, self.automatic = treatment, context, automatic
        self.settings, self.seed, self.workspace, self.findings = context
        self.particles = checked_particles(particles, self.findings)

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

        self._require_atoms("The chain takes")
        data, lattice = self._split
        with self.context.torch_state():
            if lattice and not data.by_slab:
                return self._described(self._solid().estimate())
            if lattice:
                cause = "With under 16 frames the chain cannot use a solid's sites"
                effect = "treats it as a fluid. The entropy may be 0.5 too high"
                self.findings.warn("few_frames", f"{cause}, and {effect}. Give more frames.")
            return self._described(estimate_fluid_chain(data, self.context))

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
        details = {**result.details, "composition": dict(shares)}
        details["constituents"] = constituents(frames)
        entropy, bulk = min(result.entropy, 0.0), min(result.bulk_entropy, 0.0)
        result = replace(result, entropy=entropy, bulk_entropy=bulk, details=details)
        phase = "solid" if lattice else "fluid"
        return replace(result, phase=phase, effective_snapshots=data.splits.effective)

    def _independent_molecules(self, lattice: LatticeSites, cause: str) -> Estimate:
        result = "The result is that of molecules that each move about their own site alone"
        worth = "an upper bound, near the truth for traps, and 0.5 or more too high for a crystal"
        self.findings.warn("independent_molecules", f"{cause} {result}: {worth}.")
        bound, parts = independent_molecules(self._frames, lattice), {"extrapolation": UNSEEN}
        return Estimate(bound, UNSEEN, bound, error_parts=parts, bulk_error=UNSEEN)

    def _require_atoms(self, what: str) -> None:
        if self._frames.molecules:
            raise InputError(f"{what} free atoms, and these are molecules. Give method=surrogate.")

    def _seen(self, apart: bool) -> Particles:
        if apart or len(self.particles.names) < 2:
            return self.particles
        text = f"The {len(self.particles.names)} species are pooled, as if they were one."
        self.findings.note("pooled_species", f"{text} Give species=true to tell them apart.")
        mass = common_mass(self.particles.masses)
        return replace(self.particles, species=None, names=(), masses=mass)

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
            cause = f"The first {dropped} of {len(particles)} frames are unlike the rest"
            text = f"{cause}, as before a run has equilibrated, and are left out."
            self.findings.warn("unequilibrated", f"{text} Check that the rest are what you meant.")
            particles = keeping(particles, range(dropped, len(particles)))
        pixels, wanted = self.treatment.pixels, self.treatment.molecules is not False
        frames = as_molecules(Frames.of(particles) if dropped else frames, wanted, self.findings)
        if frames.molecules:
            return frames
        refuse_rigid(frames)
        if pixels:
            particles = blurred(particles, pixels, self.seed)
            return as_molecules(Frames.of(particles), False, self.findings)
        return frames

    @cached_property
    def _split(self) -> tuple[SplitFrames, LatticeSites | None]:
        frames, phase = self._frames, self.treatment.phase
        if frames.kinds > MAX_SPECIES and not frames.molecules:
            cause = f"There are {frames.kinds} species, and at most {MAX_SPECIES} can be told apart"
            raise InputError(f"{cause}. Keep some with select, or pool them with species=false.")
        if frames.kinds > 1:
            self.findings.note("species", f"Species told apart: {', '.join(frames.names)}.")
        lattice = find_phase(frames.centres, phase, self.findings)
        if lattice and frames.molecules:
            scope = "Molecules that do not tumble count in their own orientations alone."
            missed = "The entropy of frozen disorder among those, such as that of ice's protons"
            self.findings.note("orientations", f"{scope} {missed}, is left out.")
        if not (lattice or frames.molecules) and phase == self.treatment.molecules == "auto":
            refuse_bonds(frames)
        return split_frames(frames, self.settings.split, self.findings), lattice

    def _solid(self) -> "SolidChain":
        from mice.chain.solid.estimator import SolidChain

        data, lattice = self._split
        assert lattice is not None
        return SolidChain(data, lattice, self.context)

    def _surrogate(self, data: SplitFrames, lattice: LatticeSites | None) -> Estimate:
        estimator = SurrogateEstimator(data, lattice, self.context)
        if not lattice or data.by_slab or data.frames.molecules:
            return estimator.estimate()
        # A solid's Gaussian displacements give a bound that the surrogate has to beat.
        with self.context.torch_state():
            bound, error = (solid := self._solid()).gaussian_bound()
        baseline = {"independent_sites": solid.independent_sites}
        uncoupled = solid.stream.is_crystal and bound > solid.independent_sites - UNCOUPLED
        del solid  # Its tables are as large as the frames.
        if self.automatic and uncoupled and len(lattice.sites) > 200:
            raise UnsuitedError("The particles hardly feel each other, as if held in traps.")
        result = estimator.estimate()
        noise = math.hypot(error, *(result.error_parts[k] for k in ("integration", "sampling")))
        # The chain can only improve on that bound, so auto loses nothing by turning early.
        if result.entropy - bound > (1 if self.automatic else 4) * noise + 2 / len(lattice.sites):
            clash = f"gives {result.entropy:.3f}, above the {bound:.3f} of Gaussian displacements"
            verdict = "no interaction between the particles describes this solid"
            raise UnsuitedError(f"The surrogate {clash}, so {verdict}.")
        return replace(result, details={**result.details, **baseline})
