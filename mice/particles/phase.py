"""Whether particles roam or stay by their sites, and the cases that are neither."""

import numpy as np

from mice.errors import InputError
from mice.findings import Findings
from mice.frame import Frame
from mice.particles.frames import Frames
from mice.particles.lattice_sites import LatticeSites, Mesh, find_lattice_sites
from mice.particles.neighbours import grid_of, nearest_points
from mice.particles.structure import sampled_neighbours

FRAMES = 12  # So many are examined for waves of density.

MOST_EMPTY, MOST_HOPS = 0.03, 0.05
"""A solid has at most these shares of its particles off their sites, and hopping, in a frame."""

MOST_VOID = 0.08

UNEVEN = "The particles do not fill the box evenly"
NO_ANSWER = "That has no honest answer here; phase=fluid gives an upper bound."


def find_phase(frames: Frames, declared: str, findings: Findings) -> LatticeSites | None:
    """The sites of a solid, or None for a fluid."""
    order = crystalline_order(frames)
    crystal = order.mean() > 1
    if order.max() > 2 and order.min() < 0.25 * order.max() and declared == "auto":
        cause = "Some frames are crystalline and others are not: the run melts or freezes."
        raise InputError(f"{cause} Keep one phase, with a slice such as frames='50:'.")
    lattice = None if declared == "fluid" else find_lattice_sites(frames)
    stays = lattice is not None and lattice.empty < MOST_EMPTY
    if lattice and stays and (crystal or declared == "solid" or _has_settled(lattice)):
        _check_solid(frames, lattice, crystal, findings)
        return lattice
    comparable = frames.periodic and len({len(frame) for frame in frames}) == 1
    if declared == "solid" and not comparable:
        raise InputError("A solid needs a periodic box, and a constant number of particles.")
    if declared == "solid" or (crystal and comparable and declared == "auto"):
        many = "There is crystalline order, but many" if crystal else "Many"
        cases = "a superionic phase, a crystal beside its melt, or an alloy whose species swap"
        raise InputError(f"{many} particles do not stay by their sites, as in {cases}. {NO_ANSWER}")
    findings.note("phase", "Phase: a fluid.")
    check_fluid(frames, findings, crystal)
    return None


def check_fluid(frames: Frames, findings: Findings, crystal: bool) -> None:
    if crystal:
        cause = "The particles have long-range order, as a crystal does, and are treated as a fluid"
        effect = "The entropy is too high, perhaps by more than its error"
        findings.warn("ordered_fluid", f"{cause}. {effect}. Take it as an upper bound.")
    elif _is_uneven(frames):
        cases = "a slab, a droplet, a bubble, a demixed mixture, or a fluid near its critical point"
        effect = "The result belongs to no one phase, and may take minutes"
        findings.warn("uneven", f"{UNEVEN}: {cases}. {effect}. Check box, or use a uniform sample.")


def crystalline_order(frames: Frames) -> np.ndarray:
    """For a few frames, the highest peak of S(k) over the highest that a fluid would have."""
    peaks = []
    for frame in frames.spread(FRAMES if len(frames[0]) < 10**5 else 2):
        short = (mesh := Mesh(frame)).wave_numbers() > 3
        kinds, counts = np.unique(frame.species, return_counts=True)
        heights = [np.abs(mesh.density_waves(frame, kind)[short]).max(initial=0) for kind in kinds]
        peaks.append(np.max(np.square(heights) / counts / np.maximum(0.08 * counts, 25)))
    return np.array(peaks)


def _is_uneven(frames: Frames) -> bool:
    """Whether some long wave of a species' density is far stronger than the middling ones."""
    longest, middling = np.zeros((2, frames.kinds))
    for frame in (chosen := frames.spread(FRAMES)):
        k = (mesh := Mesh(frame, 1.5)).wave_numbers()
        lowest = k[k > 0].min()
        for kind, count in enumerate(np.bincount(frame.species)):
            strength = np.abs(mesh.density_waves(frame, kind)) ** 2 / max(count, 1) / len(chosen)
            longest[kind] += strength[(k > 0) & (k < 2.1 * lowest)].max()
            middling[kind] += strength[k > min(2.1 * lowest, k.max() / 2)].mean()
    return bool(np.any(longest > np.maximum(2.5, 10 * middling)))


def _void_share(sites: Frame, dim: int) -> float:
    """Of the cell: further from every site than one and a half times their usual distance."""
    found = sampled_neighbours(sites, 1.5, 1000)
    nearest = np.full(len(found.starts) - 1, 1.5)
    np.minimum.at(nearest, found.centre, found.distances)
    reach = 1.5 * float(np.quantile(nearest, 0.75))
    probes = np.random.default_rng(0).random((4000, dim)) @ sites.cell[:dim]
    return float(np.mean(nearest_points(grid_of(sites, reach), probes, reach)[0] < 0))


def _has_settled(lattice: LatticeSites) -> bool:
    """A glass's displacements stop growing. Those of a liquid that is watched briefly do not."""
    moves, lags = lattice.displacements, (len(lattice.holder) // 2, len(lattice.holder) // 8)
    if len(moves) < 8:
        return False
    late, early = (float(np.square(moves[t:] - moves[:-t]).sum(-1).mean()) for t in lags)
    return late < 1.3 * early


def _check_solid(frames: Frames, lattice: LatticeSites, crystal: bool, findings: Findings) -> None:
    holder, moved = lattice.holder, 0.0
    if (void := _void_share(lattice.sites, frames.dim)) > MOST_VOID:
        cause = f"{UNEVEN}: {void:.0%} of it is empty, as about a slab, a cluster or pores."
        effect = "The ideal gas fills that space, so the excess entropy falls as it grows."
        remedy = "Use a bulk sample, or go by the absolute entropy, which does not."
        findings.warn("uneven", f"{cause} {effect} {remedy}")
    if len(holder) > 1:
        changed = (holder[1:] != holder[:-1]) & (holder[1:] >= 0) & (holder[:-1] >= 0)
        # Rows that change places wholesale have only been saved in another order.
        hops = changed[changed.mean(1) < (0.9 if frames.tracked else 0.2)]
        moved = float(hops.any(0).mean())
        if len(hops) > len(changed) / 2 and hops.mean() > MOST_HOPS:
            cause = f"{hops.mean():.0%} of the particles change sites from one frame to the next"
            raise InputError(f"{cause}, as in a superionic phase. {NO_ANSWER}")
    if moved or lattice.empty * len(lattice.sites) > 0.5:
        cause = f"{moved:.1%} of the sites change hands, and {lattice.empty:.2%} are empty"
        effect = "The result is that of vibration; it leaves out defects' places."
        findings.warn("hopping", f"Particles hop: {cause} in a frame. {effect}")
    order = "crystalline" if crystal else "with no crystalline order"
    findings.note("phase", f"Phase: a solid, {order}.")
    if frames.kinds > 1 or not crystal:
        others = "the other arrangements of an alloy or a glass"
        scope = "The entropy is that of this one arrangement of the particles on their sites"
        findings.note("one_arrangement", f"{scope}. It leaves out {others}.")
