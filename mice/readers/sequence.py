"""The order of frames: parts from processors, restarts, a cut end, and the setting `frames`."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from mice.errors import InputError
from mice.frame import Frame
from mice.readers.format import BY_ASE, Record, Request
from mice.readers.isolation import isolated
from mice.readers.paths import Damaged, Malformed, reading
from mice.readers.registry import file_format
from mice.readers.spellings import parse_frames
from mice.readers.units import in_si, metres

Cuts = dict[Path, tuple[int, EOFError]]  # The frame at which each file broke off, and why.
Groups = Sequence[Sequence[Path]]


def _as_records(read: Any, path: Path, request: Request) -> Iterator[Record]:
    for index, found in enumerate(read(path, request)):
        yield found if isinstance(found, Record) else Record(found, index)


def _in_child(path: Path, read: Any, request: Request) -> Iterator[tuple[Any, ...]]:
    """Each parsed record after the findings so far, which come once more at the end."""
    try:
        for record in _as_records(read, path, request):
            yield request.findings, Record(record.load(), record.step)
    except EOFError:
        yield (request.findings,)
        raise
    yield (request.findings,)


def _from_child(read: Any, path: Path, request: Request) -> Iterator[Record]:
    """The child gets a plain `Request`, since it may lack a subclass."""
    plain = Request(*(getattr(request, each.name) for each in fields(Request) if each.init))
    for findings, *found in isolated(_in_child, path, read, plain):
        request.findings.add([*findings.notes, *findings.warnings])
        yield from found


def file_records(file: Path, request: Request, cut: Cuts) -> Iterator[Record]:
    """Up to one that is cut short. Each has its format's units, unless it declares its own."""
    if (kind := file_format(file, request)).rank < 0:
        raise InputError(f"{file} holds {kind.name}. Give the positions, or the whole folder.")
    if kind.frames is None:
        advice = "For a lattice or an image, use system=file."
        raise InputError(f"{file} is in no format of particles that is read. {BY_ASE} {advice}")

    def load(record: Record, index: int) -> Frame:
        with reading(f"Frame {index} of {file}"):
            frame = record.load()
        lacking: Any = {key: unit for key, unit in units.items() if unit and not vars(frame)[key]}
        return replace(frame, **lacking) if lacking else frame

    units = {"length_unit": metres(kind.length_unit), "energy_unit": in_si(kind.energy_unit)}
    count, read = 0, _from_child if kind.isolated else _as_records
    with reading(file):
        try:
            for record in read(kind.frames, file, request):
                yield Record(partial(load, record, count), record.step)
                count += 1
        except Malformed as error:
            raise InputError(f"Frame {count} of {file} {error}") from error
        except EOFError as error:
            cut[file] = count, error


def by_id(frame: Frame) -> Frame:
    ids = frame.arrays.get("ids")
    return frame if ids is None else frame.take(np.argsort(ids, kind="stable"))


def _join(parts: Sequence[Record]) -> Frame:
    frames = [part.load() for part in parts]
    arrays = {k: np.concatenate([f.arrays[k] for f in frames]) for k in frames[0].arrays}
    positions = np.concatenate([frame.positions for frame in frames])
    values = {key: sum(frame.values[key] for frame in frames) for key in frames[0].values}
    return by_id(replace(frames[0], positions=positions, arrays=arrays, values=values))


def _apart(first: Frame, second: Frame) -> bool:
    """Whether two frames of one time step hold different particles of one system."""
    one_cell = first.cell is not None and np.array_equal(first.cell, second.cell)
    if not one_cell or first.arrays.keys() != second.arrays.keys():
        return False
    if "ids" in first.arrays:
        return not np.isin(second.arrays["ids"], first.arrays["ids"]).any()
    if min(len(first), len(second)) < 16:
        return False
    from scipy.spatial import KDTree

    # Each processor has a region of its own, whereas two whole systems mingle.
    probes = second.positions[:2000]
    to_first = KDTree(first.positions).query(probes)[0]
    to_own = KDTree(second.positions).query(probes, k=2)[0][:, 1]
    return bool((to_first <= to_own).mean() < 0.4 * len(first) / (len(first) + len(second)))


def group_by_step(files: Sequence[Path], request: Request) -> list[list[Path]]:
    """The files in groups, each of which holds the same time steps of one system."""
    by_step: dict[float, list[Path]] = {}
    for file in files:
        record = next(file_records(file, request, {}), None)
        by_step.setdefault(record.step if record else np.inf, []).append(file)
    groups: list[list[Path]] = []
    for same in by_step.values():
        held = None
        for file in same:
            record = next(file_records(file, request, {}), None) if len(same) > 1 else None
            if held and record and _apart(held.load(), record.load()):
                groups[-1].append(file)
                held = Record(_join([held, record]))
            else:
                groups.append([file])
                held = record
    rank, note = {file: index for index, file in enumerate(files)}, request.findings.note
    groups.sort(key=lambda group: rank[group[0]])
    if (most := max(map(len, groups))) > 1:
        note("joined", f"Joined the {most} files of each time step into one frame.")
    if short := [group[0] for group in groups if len(group) < most]:
        last = by_step[max(step for step in by_step if step < np.inf)] + by_step.get(np.inf, [])
        if strays := [file for file in short if file not in last]:
            cause = f"Each frame has {most} files, but some beside {strays[0]} are missing or cut."
            raise InputError(f"{cause} Restore them, or leave that time step out of path=...")
        note("cut", f"Dropped the last frame, which is cut short beside {short[0].name}.")
    return [group for group in groups if len(group) == most]


def _whole(groups: Groups, request: Request, cut: Cuts) -> Iterator[tuple[int, Record]]:
    """Each frame that has all its parts, after its number within its group."""
    for group in groups:
        for i, parts in enumerate(zip_longest(*(file_records(f, request, cut) for f in group))):
            if None in parts:
                cut.setdefault(group[parts.index(None)], (0, EOFError()))
                break
            if len({part.step for part in parts}) > 1:
                raise InputError(f"The parts beside {group[0]} do not hold the same time steps.")
            yield i, parts[0] if len(group) == 1 else Record(partial(_join, parts), parts[0].step)


def _distances(first: Record, second: Record) -> np.ndarray:
    """How far each coordinate has moved, as a share of the frames' extent."""
    a, b = (by_id(each.load()).positions for each in (first, second))
    if a.shape != b.shape or not a.size:
        return np.ones(1)
    with np.errstate(all="ignore"):
        moves, dim = np.subtract(a, b, dtype=float), a.shape[1]
        cell = None if (whole := first.load().cell) is None else whole[:dim, :dim]
        if cell is not None and len(cell) == dim and np.isfinite(cell).all():
            moves -= np.rint(moves @ np.linalg.pinv(cell)) @ cell
        # One garbled number must not set the scale.
        return np.abs(moves) / min(np.ptp(a), np.ptp(b), 100 * np.median(np.abs(a)) or np.inf)


def records(groups: Groups, request: Request) -> Iterator[Record]:
    """Every whole frame, once."""
    cut: Cuts = {}
    findings = request.findings
    steps: dict[float, int] = {}  # Those of the current run, in order, and where each was seen.
    last, repeats, resumed, within = None, 0, False, False
    for place, (index, record) in enumerate(_whole(groups, request, cut)):
        repeated = False
        if last and (not index or record.step <= last.step):
            # A run that resumes from a checkpoint goes over its last steps again.
            known = within and record.step in steps and record.step > next(iter(steps))
            if known and not (resumed and index) and record.step < last.step:
                # Its frame is near the earlier one of that step, as no independent run's would be.
                _, first = next(islice(_whole(groups, request, {}), steps[record.step], None))
                again, later = (np.median(_distances(first, each)) for each in (record, last))
                resumed = bool(again <= 0.5 * later)
            if known and resumed:
                repeats += 1
                continue
            repeated = bool(_distances(last, record).max() <= 1e-5)
            if record.step < last.step:
                steps.clear()
        steps[record.step] = place
        last, resumed, within = record, False, index > 0
        repeats += repeated
        if not repeated:
            yield record
    for file, (number, error) in cut.items():
        if isinstance(error, Damaged):
            cause = f"Frame {number} of {file} is damaged"
            rest = f"the last {1 - error.args[0]:.0%}" if error.args else "the rest"
            findings.warn("damaged", f"{cause}, so {rest} of the file was dropped.")
        else:
            cause = f"{file} is cut short within its first frame"
            findings.note("cut", f"Dropped the last frame of {file.name}, which is cut short.")
        if last is None:
            raise InputError(f"{cause}.")
    if repeats:
        findings.note("restart", f"Dropped {repeats} frame(s) that a restart repeated.")


def chosen(groups: Groups, request: Request) -> Iterator[Frame]:
    """The frames in the slice. One that counts from the end takes a first pass to find it."""
    frames, record = parse_frames(request.frames), None
    counting = (1 for _ in records(groups, replace(request)))
    ends, total = (frames.start, frames.stop, frames.step), 0
    if any(end is not None and end < 0 for end in ends):
        ends = frames.indices(total := sum(counting))
    for record in islice(records(groups, request), *ends):
        yield record.load()
    if record is None and (total := total or sum(counting)):
        raise InputError(f"frames={request.frames} picks none of the {total} in {groups[0][0]}.")
