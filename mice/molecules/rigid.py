"""From frames of bonded atoms to frames of rigid molecules."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.findings import Findings
from mice.frame import Frame
from mice.molecules import shapes
from mice.molecules.bonds import FREE, MOST_SITES, REACTS, find_molecules
from mice.molecules.shapes import Kind, bond_length, distances
from mice.particles.bodies import Molecule
from mice.particles.frames import Frames

FLOPPY, TOO_FLOPPY = 0.11, 0.17
"""The spread of a distance within a molecule over a bond's length, at which a warning and a refusal
come. Water has 0.06, and a group that turns about a bond 0.2 or more."""

MOST_TYPES = 12  # Of sites that differ, over all the kinds.
SAMPLE = 20_000  # Molecules, over all frames, from which a shape is found.


def as_molecules(frames: Frames, wanted: bool, findings: Findings) -> Frames:
    """Each molecule replaced by its kind's mean shape, at a density of one molecule. If there are
    no molecules, or none are `wanted`, the frames of free atoms."""
    labels = [frame.arrays.get("molecules") for frame in frames]
    arrays = ({k: v for k, v in frame.arrays.items() if k != "molecules"} for frame in frames)
    free = [replace(frame, arrays=each) for frame, each in zip(frames, arrays, strict=True)]
    frames = replace(frames, frames=free)
    if not wanted:
        return frames
    if labels[0] is None or len(np.unique(labels[0])) in (1, len(frames[0])):
        labels = [find_molecules(frames)] * len(frames)
    if labels[0] is None:
        return frames

    frames, groups = _grouped(_with_like_atoms_pooled(frames), labels)
    kinds = [kind for rows in groups for kind in _kinds(frames, rows, findings)]
    molecules, names, origins = _described(frames, kinds)
    scale = (sum(len(kind.rows) for kind in kinds) / len(frames[0])) ** (1 / frames.dim)
    stretch = np.diag(np.where(np.arange(3) < frames.dim, scale, 1))
    counts = [f"{len(k.rows)} {m.name}" for k, m in zip(kinds, molecules, strict=True)]
    flexes = any(each.flexes for each in molecules)
    basis = "The entropy is per molecule, over the ideal gas of the same ones, turning freely."
    shape = " Each is replaced by its kind's mean shape." if flexes else ""
    findings.note("molecules", f"Molecules: {', '.join(counts)}. {basis}{shape}")
    rigid = [_rigid(frame, kinds, molecules, frames.dim).mapped(stretch) for frame in frames]
    masses = None if frames.masses is None else frames.masses[origins]
    scaled, spacing = tuple(each.scaled(scale) for each in molecules), frames.spacing / scale
    return Frames(rigid, frames.dim, tuple(names), frames.tracked, spacing, masses, scaled)


def _with_like_atoms_pooled(frames: Frames) -> Frames:
    """A topology numbers the atoms of one element, as in HW1 and HW2. Their masses confirm it."""
    if frames.masses is None:
        return frames
    stems = [re.sub(r"(?<=[A-Za-z])\d+$", "", name) for name in frames.names]
    keys = list(zip(stems, frames.masses.tolist(), strict=True))
    first = np.array([keys.index(key) for key in keys], np.int32)
    names = [stems[i] if keys.count(keys[i]) > 1 else name for i, name in enumerate(frames.names)]
    pooled = [replace(f, arrays={**f.arrays, "species": first[f.species]}) for f in frames]
    return replace(frames, frames=pooled, names=tuple(names))


def _grouped(frames: Frames, labels: list[Any]) -> tuple[Frames, list[np.ndarray]]:
    """Frames with the same site in each row, and the rows (molecules, sites) of each formula."""
    orders = [np.lexsort((f.species, each)) for f, each in zip(frames, labels, strict=True)]
    frames = replace(frames, frames=[f.take(each) for f, each in zip(frames, orders, strict=True)])
    starts = [np.unique(np.sort(each), return_index=True)[1] for each in labels]
    species = frames[0].species
    for frame, each in zip(frames, starts, strict=True):
        if not (np.array_equal(each, starts[0]) and np.array_equal(frame.species, species)):
            cause = "The molecules change from frame to frame: bonds break, or some come and go."
            raise InputError(f"{cause} Keep a stretch in which they last, with frames. {FREE}")
    groups: dict[bytes, list[np.ndarray]] = {}
    for rows in np.split(np.arange(len(species)), starts[0][1:]):
        if len(rows) > MOST_SITES:
            limit = f"Polymers, proteins and any others of over {MOST_SITES} are not covered"
            reason = "their changes of shape hold much of their entropy"
            raise InputError(f"A molecule has {len(rows):,} sites. {limit}, since {reason}. {FREE}")
        groups.setdefault(species[rows].tobytes(), []).append(rows)
    return frames, [np.array(each) for each in groups.values()]


def _whole(frame: Frame, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres (molecules, 1, 3) and the offsets from them, across any periodic face."""
    first = frame.positions[rows[:, :1]]
    offsets = frame.nearest_image(frame.positions[rows] - first)
    middle = offsets.mean(1, keepdims=True)
    return first + middle, offsets - middle


def _formula(frames: Frames, row: np.ndarray) -> str:
    counts = Counter(frames.names[each] for each in frames[0].species[row])
    if all(re.fullmatch("[A-Z][a-z]?", name) for name in counts):
        return "".join(name + str(count) * (count > 1) for name, count in sorted(counts.items()))
    return "-".join(sorted(counts.elements()))


def _kinds(frames: Frames, rows: np.ndarray, findings: Findings) -> list[Kind]:
    some = frames.spread(max(8, SAMPLE // len(rows)))
    offsets, name = np.array([_whole(frame, rows)[1] for frame in some]), _formula(frames, rows[0])
    apart = distances(offsets)
    bond = bond_length(apart)
    least, usual, most = np.quantile(apart, [0, 0.25, 1], axis=0) / bond
    if np.any((usual < 1.1) & (usual < least + 0.15) & (most > usual + 0.7)):
        raise InputError(f"Bonds of {name} break during the run, {REACTS}")
    spread = float(np.sqrt(apart.var(0).mean(0).max())) / bond
    species = frames[0].species[rows[0]]
    kinds = shapes.sort_into_kinds(Kind(rows, offsets), species, frames.dim, most=2)
    if spread > TOO_FLOPPY or len(kinds) > 2:
        cause = f"The molecules of {name} take unlike shapes, as with a rotatable bond or a polymer"
        remedy = "A model with united atoms or fixed dihedrals may be one."
        raise InputError(f"{cause}. Only rigid and stiff molecules are covered. {remedy}")
    if spread > FLOPPY or len(kinds) == 2:
        cause = "take two shapes, counted as two kinds" if kinds[1:] else "vary much in shape"
        missed = "What their shapes and their packing tell of each other is left out"
        effect = "the entropy may be off by more than its error"
        findings.warn("floppy", f"The molecules of {name} {cause}. {missed}, so {effect}.")
    return kinds


def _described(frames: Frames, kinds: list[Kind]) -> tuple[list[Molecule], list[str], list[int]]:
    """The molecules; the name of each type of site; and the species of atom behind that type."""
    molecules: list[Molecule] = []
    names: list[str] = []
    origins: list[int] = []
    for kind in kinds:
        species = frames[0].species[kind.rows[0]]
        offsets = kind.offsets.reshape(-1, len(species), 3)
        shape, covariance = shapes.mean_shape(offsets, frames.dim)
        symmetry, alike = shapes.symmetries(shape, species, frames.dim)
        firsts, types = np.unique(alike, return_inverse=True)
        apart = distances(offsets)
        name = _distinct(_formula(frames, kind.rows[0]), [each.name for each in molecules])
        flexibility = float(apart.std(0).max()) / bond_length(apart)
        widest = np.sqrt(np.linalg.eigvalsh(covariance)[-1].clip(0))
        flexes = bool(widest > max(0.002 * bond_length(apart), 0.5 * frames.rounding))
        types += len(names)
        molecules.append(Molecule(name, types, shape, symmetry, covariance, flexibility, flexes))
        for each in species[firsts]:
            names.append(_distinct(frames.names[each], names))
            origins.append(each)
    if len(names) > MOST_TYPES:
        cause = f"The molecules have {len(names)} types of site that no symmetry relates"
        remedy = "Use a model with united atoms, or fewer components."
        raise InputError(f"{cause}, and at most {MOST_TYPES} are covered. {remedy}")
    return molecules, names, origins


def _distinct(name: str, taken: list[str]) -> str:
    return _distinct(name + "′", taken) if name in taken else name


def _rigid(frame: Frame, kinds: list[Kind], molecules: list[Molecule], dim: int) -> Frame:
    """Any forces become those that give the new sites the same force and torque."""
    positions, arrays, count = [], [], 0
    for number, (kind, molecule) in enumerate(zip(kinds, molecules, strict=True)):
        (centres, offsets), shape = _whole(frame, kind.rows), molecule.shape
        turns, size = shapes.best_rotations(shape, offsets, dim), kind.rows.shape
        positions.append((centres + shape @ turns).reshape(-1, 3))
        own = count + np.arange(size[0])[:, None]
        labels: dict[str, Any] = {"species": molecule.species, "kinds": number, "molecules": own}
        arrays.append({k: np.full(size, v, np.int32).ravel() for k, v in labels.items()})
        count += size[0]
        if "forces" in frame.arrays:
            forces = frame.arrays["forces"][kind.rows]
            torques = np.cross(offsets, forces).sum(1, keepdims=True) @ turns.swapaxes(1, 2)
            inertia = np.square(shape).sum() * np.eye(3) - shape.T @ shape
            turning = np.cross(torques @ np.linalg.pinv(inertia, 1e-6), shape) @ turns
            arrays[-1]["forces"] = (forces.mean(1, keepdims=True) + turning).reshape(-1, 3)
    joined = {name: np.concatenate([each[name] for each in arrays]) for name in arrays[0]}
    return replace(frame, positions=np.concatenate(positions), arrays=joined)
