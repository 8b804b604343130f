"""βF_ex/N = f + b/N of the soft core from which the surrogate's path starts.

It is integrated from the ideal gas in two boxes, with a short time step.
"""

import numpy as np

from mice.dynamics.forcefield import force_field
from mice.dynamics.langevin import Langevin
from mice.dynamics.potential import scaled
from mice.frame import Frame
from mice.statistics.series import standard_error
from mice.surrogate.paths import SOFT_CORES, soft_core


def free_energy(dim, count, particle_steps, step=0.012, seed=0):
    """∫ ⟨U⟩ dλ per particle with λ = x³, and its error."""
    rng, radius, axes = np.random.default_rng(seed), SOFT_CORES[dim][0], np.arange(3) < dim
    sides = np.where(axes, count ** (1 / dim), 1)
    species = {"species": np.zeros(count, np.int32)}
    frame = Frame(rng.random((count, 3)) * sides * axes, np.diag(sides), None, axes, species)
    # With the cut-off at the core itself, pairs would slip in between two neighbour lists.
    core, dynamics = soft_core(radius, radius + 0.5, np.ones((1, 1))), Langevin(frame, dim, rng)
    (roots, weights), terms = np.polynomial.legendre.leggauss(12), []
    x = (roots + 1) / 2
    weights = 1.5 * x**2 * weights
    shares = weights / (x**3 + 0.1) ** 0.75
    for coupling, weight, share in zip(x**3, weights, shares / shares.sum(), strict=True):
        field = force_field(frame, scaled(core, coupling), core)
        stride = step / max(coupling, 0.1) ** 0.5
        dynamics.run(field, stride, 1000)
        series = dynamics.run(field, stride, 500 + int(particle_steps * share / count))
        terms.append([weight * series.mean(), weight * standard_error(series)])
    values, errors = np.transpose(terms)
    return values.sum(), np.linalg.norm(errors)


if __name__ == "__main__":
    for dim in SOFT_CORES:
        (small, noise), (large, error) = (free_energy(dim, n, 2e8, seed=n) for n in (64, 512))
        slope = (small - large) / (1 / 64 - 1 / 512)
        print(
            f"{dim}D: {small:.4f} ± {noise:.4f} at N = 64, {large:.4f} ± {error:.4f} at 512;",
            end="",
        )
        print(f" f = {large - slope / 512:.4f}, b = {slope:.2f}", flush=True)
