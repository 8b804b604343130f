"""The entropy of a system, with an error bar, from its snapshots."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mice.api.lattices import estimate_entropy, local_entropy, mutual_information
    from mice.api.particles import estimate_excess_entropy, estimate_free_energy
    from mice.errors import InputError
    from mice.estimate import Estimate, Information, LocalEntropy
    from mice.findings import Finding
    from mice.ladder.crops import CropDataModule
    from mice.ladder.module import LevelModule
    from mice.methods.table import Method
    from mice.readers import load_particles, load_snapshots
    from mice.settings import Chain, Ladder, Settings, Split, Surrogate
    from mice.snapshots import Sample, Snapshots
    from mice.thermodynamics.free_energy import FreeEnergy
    from mice.thermodynamics.transition import Transition, transition_temperature
    from mice.trajectory import Particles

# The functions; what they take and give; and the parts for extensions.
__all__ = ["estimate_entropy", "load_snapshots", "local_entropy", "mutual_information"]
__all__ += ["estimate_excess_entropy", "estimate_free_energy", "load_particles"]
__all__ += ["transition_temperature"]
__all__ += ["Chain", "Ladder", "Particles", "Settings", "Snapshots", "Split", "Surrogate"]
__all__ += ["Estimate", "Finding", "FreeEnergy", "Information", "LocalEntropy", "Transition"]
__all__ += ["CropDataModule", "InputError", "LevelModule", "Method", "Sample"]

_HOMES = "errors estimate findings settings methods.table snapshots api readers"
_HOMES += " thermodynamics.transition ladder.module"


def __getattr__(name: str) -> Any:
    """Import on first use, so that `mice --help` does not wait for NumPy."""
    if name in __all__:
        for home in _HOMES.split():
            module = import_module(f"mice.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'mice' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
