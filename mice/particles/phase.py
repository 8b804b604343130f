"""Whether particles roam or stay by their sites, and the cases that are neither."""

import numpy as np

from mice.errors import InputError
from mice.findings import Findings
from mice.frame import Frame
from mice.particles.frames import Frames
from mice.particles.lattice_sites import (
    LatticeSites,
    density_waves,
    find_lattice_sites,
    wave_numbers,
)
from mice.particles.neighbours import grid_of, nearest_points, neighbours

FRAMES = 12
"""So many are examined for waves of density."""

MOST_EMPTY, MOST_HOPS = 0.03, 0.05
"""A solid has at most these shares of its particles off their sites, and hopping, in a frame."""

MOST_VOID = 0.08

NO_ANSWER = "That has no honest answer here; phase=fluid gives an upper bound."


def find_phase(frames: Frames, declared: str, findings: Findings) -> LatticeSites | None:
    """The sites of a solid, or None for a fluid."""
    order = crystalline_order(frames)
    crystal = order.mean() > 1
    if order.max() > 2 and order.min() < 0.25 * order.max() and declared == "auto":
        raise InputError(
            "Some frames are crystalline and others are not: the run melts or freezes on the way. "
            "Keep one phase, with a slice such as frames='50:'."
        )
    lattice = None if declared == "fluid" else find_lattice_sites(frames)
    stays = lattice is not None and lattice.empty < MOST_EMPTY
    if lattice and stays and (crystal or declared == "solid" or _has_settled(lattice)):
        _check_solid(frames, lattice, crystal, findings)
        return lattice
    comparable = frames.periodic and len({len(frame) for frame in frames}) == 1
    if declared == "solid" and not comparable:
        raise InputError(
            "A solid needs a periodic box, and the same number of particles throughout."
        )
    if declared == "solid" or (crystal and comparable and declared == "auto"):
        raise InputError(
            ("There is crystalline order, but many" if crystal else "Many") + " particles do not "
            "stay by their sites, as in a superionic phase, a crystal beside its melt, or an alloy "
            f"whose species swap. {NO_ANSWER}"
        )
    findings.note("phase", "Phase: a fluid.")
    check_fluid(frames, findings, crystal)
    return None


def check_fluid(frames: Frames, findings: Findings, crystal: bool) -> None:
    if crystal:
        findings.warn(
            "ordered_fluid",
            "The particles have long-range order, as a crystal does, and are treated as a fluid. "
            "The entropy is too high, perhaps by more than its error. Take it as an upper bound.",
        )
    elif _is_uneven(frames):
        findings.warn(
            "uneven",
            "The particles do not fill the box evenly: a slab, a droplet, a bubble, a mixture "
            "that demixes, or a fluid near its critical point. The result belongs to no one "
            "phase, and may take minutes. Check box, or use a uniform sample.",
        )


def crystalline_order(frames: Frames) -> np.ndarray:
    """For a few frames, the highest peak of S(k) over the highest that a fluid would have."""
    peaks = []
    for frame in frames.spread(FRAMES if len(frames[0]) < 10**5 else 2):
        short, counts = wave_numbers(frame) > 3, np.bincount(frame.species)
        heights = [
            np.abs(density_waves(frame, kind)[short]).max(initial=0) ** 2
            / count
            / max(0.08 * count, 25)
            for kind, count in enumerate(counts)
            if count
        ]
        peaks.append(max(heights))
    return np.array(peaks)


def _is_uneven(frames: Frames) -> bool:
    """Whether some long wave of a species' density is far stronger than the middling ones."""
    longest, middling = np.zeros((2, frames.kinds))
    for frame in (chosen := frames.spread(FRAMES)):
        k = wave_numbers(frame, 1.5)
        lowest = k[k > 0].min()
        for kind, count in enumerate(np.bincount(frame.species)):
            strength = np.abs(density_waves(frame, kind, 1.5)) ** 2 / max(count, 1) / len(chosen)
            longest[kind] += strength[(k > 0) & (k < 2.1 * lowest)].max()
            middling[kind] += strength[k > min(2.1 * lowest, k.max() / 2)].mean()
    return bool(np.any(longest > np.maximum(2.5, 10 * middling)))


def _void_share(sites: Frame, dim: int) -> float:
    """Of the cell: further from every site than one and a half times their usual distance."""
    found = neighbours(sites, 1.5, np.arange(0, len(sites), 1 + len(sites) // 1000))
    nearest = np.full(len(found.starts) - 1, 1.5)
    np.minimum.at(nearest, found.centre, found.distances)
    reach = 1.5 * float(np.quantile(nearest, 0.75))
    probes = np.random.default_rng(0).random((4000, dim)) @ sites.cell[:dim]
    return float(np.mean(nearest_points(grid_of(sites, reach), probes, reach)[0] < 0))


def _has_settled(lattice: LatticeSites) -> bool:
    """A glass's displacements stop growing. Those of a liquid that is watched briefly do not."""
    count = len(lattice.holder)
    return count >= 8 and lattice.spread(count // 2) < 1.3 * lattice.spread(count // 8)


def _check_solid(frames: Frames, lattice: LatticeSites, crystal: bool, findings: Findings) -> None:
    holder, moved = lattice.holder, 0.0
    if (void := _void_share(lattice.sites, frames.dim)) > MOST_VOID:
        findings.warn(
            "uneven",
            f"The particles do not fill the box evenly: {void:.0%} of it is empty, as about a "
            "slab, a cluster or pores. The ideal gas fills that space, so the excess entropy "
            "falls as it grows. Use a bulk sample, or go by the absolute entropy, which does not.",
        )
    if len(holder) > 1:
        changed = (holder[1:] != holder[:-1]) & (holder[1:] >= 0) & (holder[:-1] >= 0)
        # Rows that change places wholesale have only been saved in another order.
        hops = changed[changed.mean(1) < (0.9 if frames.tracked else 0.2)]
        moved = float(hops.any(0).mean())
        if len(hops) > len(changed) / 2 and hops.mean() > MOST_HOPS:
            raise InputError(
                f"{hops.mean():.0%} of the particles change sites from one frame to the next, as "
                f"in a superionic phase. {NO_ANSWER}"
            )
    if moved or lattice.empty * len(lattice.sites) > 0.5:
        findings.warn(
            "hopping",
            f"Particles hop: {moved:.1%} of the sites change hands, and {lattice.empty:.2%} are "
            "empty in a frame. The result is that of vibration; it leaves out defects' places.",
        )
    findings.note(
        "phase", f"Phase: a solid, {'crystalline' if crystal else 'with no crystalline order'}."
    )
    if frames.kinds > 1 or not crystal:
        findings.note(
            "one_arrangement",
            "The entropy is that of this one arrangement of the particles on their sites. It "
            "leaves out the other arrangements of an alloy or a glass.",
        )
