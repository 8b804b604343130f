"""The estimators of particles, and the choice among them."""

from dataclasses import dataclass, replace

from mice.checks import is_auto, require_number
from mice.estimate import Estimate, Findings
from mice.methods.for_lattices import estimate_ensemble
from mice.particles.frames import checked_particles, number_density
from mice.particles.raster import automatic_resolution, prepare_raster
from mice.settings import Settings
from mice.snapshots import Particles
from mice.training.workspace import Workspace


@dataclass(frozen=True)
class Treatment:
    """How particles are to be seen."""

    resolution: float | str = "auto"
    species: bool | str = "auto"
    phase: str = "auto"


def estimate_particles(
    particles: Particles,
    method: str,
    treatment: Treatment,
    settings: Settings,
    seed: int,
    workspace: Workspace,
    findings: Findings,
) -> Estimate:
    pixels = None
    if not is_auto(treatment.resolution):
        pixels = require_number(
            "resolution (auto, or pixels per unit length)", treatment.resolution, 1e-30
        )
    if treatment.species is not True:
        particles = replace(particles, species=None)
    particles = checked_particles(particles, findings)
    if method == "chain":
        from mice.chain.fluid.estimator import estimate_particle_chain
        from mice.training.fit import torch_state

        with torch_state(settings.threads):
            result = estimate_particle_chain(particles, pixels, settings, seed, workspace, findings)
    else:
        pixels = pixels or automatic_resolution(particles)
        ensemble = prepare_raster(particles, pixels, settings.split, findings)
        result = estimate_ensemble(
            ensemble, "ladder" if method == "auto" else method, settings, seed, workspace
        )
    per_volume = result.entropy * number_density(particles)
    return replace(result, resolution=pixels, entropy_per_volume=per_volume)
