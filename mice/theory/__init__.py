"""Exact results and limits, in nats, with k_B = 1 and |J| = 1."""

from mice.theory.dimers import kasteleyn
from mice.theory.gas import hard_disk_excess_entropy, hard_sphere_excess_entropy, ideal_gas_entropy
from mice.theory.information import (
    harmonic_information,
    ising_high_temperature_information,
    two_spin_harmonic_information,
    two_spin_information,
    xy_high_temperature_information,
)
from mice.theory.ising import ISING_CRITICAL_TEMPERATURE, Thermodynamics, kaufman, onsager, wannier
from mice.theory.xy import XYPoint, xy_entropy, xy_table

__all__ = ["ISING_CRITICAL_TEMPERATURE", "Thermodynamics", "kaufman", "onsager", "wannier"]
__all__ += ["XYPoint", "kasteleyn", "xy_entropy", "xy_table"]
__all__ += ["hard_disk_excess_entropy", "hard_sphere_excess_entropy", "ideal_gas_entropy"]
__all__ += ["harmonic_information", "two_spin_harmonic_information", "two_spin_information"]
__all__ += ["ising_high_temperature_information", "xy_high_temperature_information"]
