"""Users' files, read as snapshots of a lattice or as frames of particles."""

from mice.readers.format import Format
from mice.readers.particle_files import load_particles
from mice.readers.registry import register_format
from mice.readers.snapshot_files import load_snapshots
from mice.readers.sources import File, ParticleFile

__all__ = ["File", "Format", "ParticleFile", "load_particles", "load_snapshots", "register_format"]
