"""Users' files, read as snapshots of a lattice or as frames of particles."""

from mice.readers.format import Format
from mice.readers.particle_files import ParticleFile, load_particles
from mice.readers.registry import register_format
from mice.readers.snapshot_files import File, load_snapshots

__all__ = ["File", "Format", "ParticleFile", "load_particles", "load_snapshots", "register_format"]
