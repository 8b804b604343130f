"""A soft, tetrahedral liquid with its own dynamics, which shares no code with the package."""

from functools import cache

import numba
import numpy as np

import mice

SIDE, CORE, BOND, REPULSION, BENDING = 4.0, 1.05, 1.4, 30.0, 14.0


@numba.njit(cache=True, fastmath=True)
def energy_and_forces(x):
    """Σ ε (1 − r²/c²)³ + Σ λ h(r₁) h(r₂) (cos θ + ⅓)², with h = (1 − r²/b²)²."""
    count, energy, forces = len(x), 0.0, np.zeros_like(x)
    near, units, rows = np.empty(count, np.int64), np.empty((count, 3)), np.empty((count, 3))
    for i in range(count):
        n = 0
        for j in range(count):
            square = 0.0
            for a in range(3):
                d = x[j, a] - x[i, a]
                units[n, a] = d - SIDE * np.floor(d / SIDE + 0.5)
                square += units[n, a] ** 2
            if j == i or square > BOND**2:
                continue
            r, soft, fade = np.sqrt(square), max(1 - square / CORE**2, 0), 1 - square / BOND**2
            energy += REPULSION * soft**3 / 2
            for a in range(3):
                forces[i, a] -= 6 * REPULSION * soft**2 * units[n, a] / CORE**2
                units[n, a] /= r
            near[n], rows[n, 0], rows[n, 1], rows[n, 2] = j, r, fade**2, -4 * fade * r / BOND**2
            n += 1
        for j in range(n):
            for k in range(n):
                c = (
                    units[j, 0] * units[k, 0]
                    + units[j, 1] * units[k, 1]
                    + units[j, 2] * units[k, 2]
                )
                weight = BENDING * rows[k, 1] * (c + 1 / 3) * (j != k)
                energy += weight * rows[j, 1] * (c + 1 / 3) / 2
                for a in range(3):
                    slope = rows[j, 2] * (c + 1 / 3) * units[j, a]
                    slope += 2 * rows[j, 1] * (units[k, a] - c * units[j, a]) / rows[j, 0]
                    forces[near[j], a] -= weight * slope
                    forces[i, a] += weight * slope
    return energy, forces


def simulate(strength, steps, rng):
    """Every 25th frame under `strength` times the energy, with its full energy and forces."""
    x, rows = np.indices((4, 4, 4)).reshape(3, -1).T + 0.1 * rng.random((64, 3)), []
    v, step, keep = rng.standard_normal(x.shape), 0.02, 0.92
    for done, noise in enumerate(rng.standard_normal((steps + 500, 64, 3), np.float32)):
        energy, forces = energy_and_forces(x)
        if done >= 500 and done % 25 == 0:
            rows.append((x % SIDE, energy, forces))
        before = v + step * strength * forces
        v = keep * before + np.sqrt(1 - keep**2) * noise
        x = x + step * (before + v) / 2
    return [np.array(each) for each in zip(*rows, strict=True)]


@cache
def liquid():
    """Frames with forces and energies, and their excess entropy ⟨U⟩ − ∫ ⟨U⟩ dλ with its error."""
    rng, (roots, weights) = np.random.default_rng(0), np.polynomial.legendre.leggauss(6)
    positions, energies, forces = simulate(1.0, 12_000, rng)
    terms = [energies / 64]
    for x, weight in zip((roots + 1) / 2, weights / 2, strict=True):
        terms.append(-3 * x**2 * weight * simulate(x**3, 6000, rng)[1] / 64)
    blocks = np.array([each.reshape(12, -1).mean(1) for each in terms])
    data = mice.Particles(list(positions), SIDE, forces=list(forces), energies=energies)
    return data, blocks.mean(1).sum(), np.sqrt(blocks.var(1, ddof=1).sum() / 12)
