"""The order of frames: parts from processors, restarts, a cut end, and the setting `frames`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice, zip_longest
from pathlib import Path

import numpy as np

from mice.errors import InputError
from mice.findings import Findings
from mice.frame import Frame
from mice.readers.format import Record
from mice.readers.paths import Damaged, reading

Cuts = dict[Path, EOFError]
Groups = Sequence[Sequence[Path]]
Reader = Callable[[Path], Iterable[Record]]


def _guarded(read: Reader, file: Path, cut: Cuts) -> Iterator[Record]:
    """A file's records, up to one that is cut short."""

    def load(record: Record, held: list[Frame], index: int) -> Frame:
        if not held:
            with reading(f"Frame {index} of {file}"):
                held.append(record.load())
        return held[0]

    count = 0
    with reading(file):
        try:
            for record in read(file):
                yield Record(partial(load, record, [], count), record.step)
                count += 1
        except EOFError as error:
            cut[file] = Damaged(count, *error.args) if isinstance(error, Damaged) else error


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
    if first.cell is None or second.cell is None or not np.array_equal(first.cell, second.cell):
        return False
    if first.arrays.keys() != second.arrays.keys():
        return False
    if "ids" in first.arrays:
        return not np.isin(second.arrays["ids"], first.arrays["ids"]).any()
    if min(len(first.positions), len(second.positions)) < 16:
        return False
    from scipy.spatial import KDTree

    # Each processor has a region of its own, whereas two whole systems mingle.
    probes = second.positions[:2000]
    to_first = KDTree(first.positions).query(probes)[0]
    to_own = KDTree(second.positions).query(probes, k=2)[0][:, 1]
    share = len(first.positions) / (len(first.positions) + len(second.positions))
    return bool((to_first <= to_own).mean() < 0.4 * share)


def group_by_step(files: Sequence[Path], read: Reader, findings: Findings) -> list[list[Path]]:
    """The files in groups, each of which holds the same time steps of one system."""

    def first(file: Path) -> Record | None:
        return next(_guarded(read, file, {}), None)

    by_step: dict[float, list[Path]] = {}
    for file in files:
        by_step.setdefault(record.step if (record := first(file)) else np.inf, []).append(file)
    groups: list[list[Path]] = []
    for same in by_step.values():
        held = None
        for file in same:
            record = first(file) if len(same) > 1 else None
            if held and record and _apart(held.load(), record.load()):
                groups[-1].append(file)
                held = Record(partial(replace, _join([held, record])))
            else:
                groups.append([file])
                held = record
    rank = {file: index for index, file in enumerate(files)}
    groups.sort(key=lambda group: rank[group[0]])
    most = max(map(len, groups))
    whole = [group for group in groups if len(group) == most]
    if most == 1:
        return groups
    findings.note("joined", f"Joined the {most} files of each time step into one frame.")
    if short := [group[0] for group in groups if len(group) < most]:
        last = by_step[max(step for step in by_step if step < np.inf)] + by_step.get(np.inf, [])
        if strays := [file for file in short if file not in last]:
            raise InputError(
                f"Each frame is split over {most} files, but some that belong with {strays[0]} are "
                "missing or cut short. Restore them, or leave that time step out of path=..."
            )
        findings.note("cut", f"Dropped the last frame, which is cut short beside {short[0].name}.")
    return whole


def _whole(group: Sequence[Path], read: Reader, cut: Cuts) -> Iterator[Record]:
    for parts in zip_longest(*(_guarded(read, file, cut) for file in group)):
        if None in parts:
            cut.setdefault(group[parts.index(None)], EOFError())
            return
        if len({part.step for part in parts}) > 1:
            raise InputError(f"The parts beside {group[0]} do not hold the same time steps.")
        yield parts[0] if len(group) == 1 else Record(partial(_join, parts), parts[0].step)


def _distances(first: Frame, second: Frame) -> np.ndarray:
    """How far each coordinate has moved, as a share of the frames' extent."""
    if first.positions.shape != second.positions.shape or not first.positions.size:
        return np.ones(1)
    a, b = by_id(first).positions, by_id(second).positions
    with np.errstate(all="ignore"):
        moves, dim = np.subtract(a, b, dtype=float), a.shape[1]
        cell = None if first.cell is None else first.cell[:dim, :dim]
        if cell is not None and len(cell) == dim and np.isfinite(cell).all():
            moves -= np.rint(moves @ np.linalg.pinv(cell)) @ cell
        # One garbled number must not set the scale.
        return np.abs(moves) / min(np.ptp(a), np.ptp(b), 100 * np.median(np.abs(a)) or np.inf)


def _resumes(frame: Frame, earlier: Frame, last: Frame) -> bool:
    """Whether a frame is near the earlier one of its step, as no independent run's would be."""
    again, later = (np.median(_distances(earlier, each)) for each in (frame, last))
    return bool(again <= 0.5 * later)


def records(groups: Groups, read: Reader, findings: Findings) -> Iterator[Record]:
    """Every whole frame, once."""

    def everything(cut: Cuts) -> Iterator[tuple[int, Record]]:
        return chain.from_iterable(enumerate(_whole(group, read, cut)) for group in groups)

    cut: Cuts = {}
    steps: dict[float, int] = {}  # Those of the current run, in order, and where each was seen.
    last, repeats, resumed, within = None, 0, False, False
    for place, (index, record) in enumerate(everything(cut)):
        repeated = False
        if last and (not index or record.step <= last.step):
            # A run that resumes from a checkpoint goes over its last steps again.
            known = within and record.step in steps and record.step > next(iter(steps))
            if known and not (resumed and index) and record.step < last.step:
                earlier = next(islice(everything({}), steps[record.step], None))[1]
                resumed = _resumes(record.load(), earlier.load(), last.load())
            if known and resumed:
                repeats += 1
                continue
            repeated = bool(_distances(last.load(), record.load()).max() <= 1e-5)
            if record.step < last.step:
                steps.clear()
        steps[record.step] = place
        last, resumed, within = record, False, index > 0
        repeats += repeated
        if not repeated:
            yield record
    for file, error in cut.items():
        if isinstance(error, Damaged):
            number, *share = error.args
            cause = f"Frame {number} of {file} is damaged"
            rest = f"the last {1 - share[0]:.0%}" if share else "the rest"
            findings.warn("damaged", f"{cause}, so {rest} of the file was dropped.")
        else:
            cause = f"{file} is cut short within its first frame"
            findings.note("cut", f"Dropped the last frame of {file.name}, which is cut short.")
        if last is None:
            raise InputError(f"{cause}.")
    if repeats:
        findings.note("restart", f"Dropped {repeats} frame(s) that a restart repeated.")


def chosen(groups: Groups, read: Reader, frames: slice, findings: Findings) -> Iterator[Frame]:
    """The frames in a slice. One that counts from the end takes a first pass to find it."""

    def count() -> int:
        return sum(1 for _ in records(groups, read, Findings()))

    ends = frames.start, frames.stop, frames.step
    if any(end is not None and end < 0 for end in ends):
        ends = frames.indices(count())
    found = False
    for record in islice(records(groups, read, findings), *ends):
        found = True
        yield record.load()
    if not found and (total := count()):
        raise InputError(f"frames=... picks none of the {total} frames of {groups[0][0]}.")
