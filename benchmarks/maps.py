"""Maps, series and informations against exact ones, and their time beside the plain chain's."""

import sys
import time

import numpy as np
from scipy.special import entr

import mice


def wall_entropy(chance):
    return entr(chance) + entr(1 - chance)


def markov_rows(chance, shape, seed=0):
    """Rows whose bonds hold a wall with this chance, and the exact entropy of each site.

    A site has half of each of its bonds, and an end has half of the first site's ln 2.
    """
    rng = np.random.default_rng(seed)
    chance = np.broadcast_to(chance, (*shape[:-1], shape[-1] - 1))
    chance = np.pad(chance, [(0, 0)] * (len(shape) - 1) + [(1, 1)], constant_values=0.5)
    values = np.cumsum(rng.random(shape) < chance[..., :-1], -1) % 2
    return values.astype(np.int8), wall_entropy(chance[..., 1:]) / 2 + wall_entropy(
        chance[..., :-1]
    ) / 2


def spectrum(shape, mass):
    waves = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(side) for side in shape), indexing="ij")
    return 1 / (mass**2 + sum(2 - 2 * np.cos(wave) for wave in waves))


def gaussian(count, power, seed):
    noise, axes = (
        np.random.default_rng(seed).normal(size=(count, *power.shape)),
        range(1, power.ndim + 1),
    )
    return np.fft.ifftn(np.fft.fftn(noise, axes=axes) * np.sqrt(power), axes=axes).real


def noisy_copy(count, shape, mass, noise, seed=0):
    """A free field, the same plus white noise, and their information per site."""
    power = spectrum(shape, mass)
    field = gaussian(count, power, seed)
    copy = field + noise * np.random.default_rng(seed + 1).normal(size=field.shape)
    return field, copy, np.log1p(power / noise**2).mean() / 2


def disc_and_ring(count, side, mass, inner, outer, seed=0):
    """A free field, two regions, and the information between them."""
    power, radius = spectrum((side, side), mass), np.hypot(*(np.indices((side, side)) - side // 2))
    regions, covariance = (
        (radius <= inner, (inner < radius) & (radius <= outer)),
        np.fft.ifft2(power).real,
    )

    def entropy(region):
        steps = (np.argwhere(region)[:, None] - np.argwhere(region)) % side
        return np.linalg.slogdet(covariance[steps[..., 0], steps[..., 1]])[1] / 2

    exact = sum(map(entropy, regions)) - entropy(radius <= outer)
    return gaussian(count, power, seed), regions, exact


def compare(name, found, error, exact):
    misses = (found - exact)[np.isfinite(found)]
    within = np.mean(np.abs(misses) < 2 * error[np.isfinite(found)])
    print(f"{name}: rms {np.sqrt(np.mean(misses**2)):.4f}, mean {misses.mean():+.4f}, ", end="")
    print(f"{within:.0%} within two error bars")


def timed(function, data, *more, **options):
    times = [time.process_time()]
    found = function(data, *more, **options)
    times.append(time.process_time())
    if "--no-chain" not in sys.argv:
        mice.estimate_entropy(data, method="chain")
    own, chain = np.diff([*times, time.process_time()])
    print(f"{found}\n{own:.0f} CPU s; the plain chain takes {chain:.0f}", flush=True)
    return found


def profile(chance):
    values, exact = markov_rows(chance, (1500, 32, 32))
    found = timed(mice.local_entropy, values)
    compare("map", found.map, found.map_error, exact.mean(0))
    compare("series", found.series, found.series_error, exact.mean())


def coarsening():
    values, exact = markov_rows(np.linspace(0.5, 0.025, 400)[:, None, None], (400, 32, 32))
    found, exact = timed(mice.local_entropy, values), exact.mean((1, 2))
    compare("series", found.series, found.series_error, exact)
    series, variance, exact = (
        each.reshape(-1, 20).mean(1) for each in (found.series, found.series_error**2, exact)
    )
    compare("means of 20", series, np.sqrt(variance / 20), exact)


def image():
    radius = np.hypot(*(np.indices((256, 255)) - 128))
    values, exact = markov_rows(0.07 + 0.4 * np.exp(-((radius / 70) ** 2)), (1, 256, 256))
    found = timed(mice.local_entropy, values)
    compare("map", found.map, found.map_error, exact[0])
    print(f"exact mean {exact.mean():.5f}")


def fields(noise, mass=0.5):
    field, copy, exact = noisy_copy(1000, (24, 24), mass, noise or 1)
    timed(mice.mutual_information, field, copy if noise else np.roll(copy, 1, 0))
    print(f"exact {exact * bool(noise):.5f}")


def regions(*sizes):
    field, masks, exact = disc_and_ring(*sizes)
    timed(mice.mutual_information, field, regions=masks)
    print(f"exact {exact:.5f}")


CASES = {
    "down": lambda: profile(np.linspace(0.07, 0.47, 32)[:, None]),
    "along": lambda: profile(0.27 + 0.2 * np.sin(np.linspace(0, 2 * np.pi, 31))),
    "coarsening": coarsening,
    "image": image,
    "weak": lambda: fields(1.0),
    "strong": lambda: fields(0.2),
    "independent": lambda: fields(None),
    "disc": lambda: regions(2000, 24, 0.5, 4, 8),
    "large_disc": lambda: regions(1000, 32, 0.2, 6, 10),
}

if __name__ == "__main__":
    for case in [each for each in sys.argv[1:] if each in CASES] or CASES:
        print(f"\n== {case}")
        CASES[case]()
