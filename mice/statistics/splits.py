"""Contiguous groups of snapshots: the units of the splits and of the error bar."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from mice.errors import InputError
from mice.findings import Findings
from mice.settings import Split
from mice.statistics.series import TimeCorrelation

FEW = 16  # With fewer snapshots than this, the data is split in space instead of in time.


@dataclass(frozen=True, eq=False)
class Splits:
    """The role of each tile: a whole snapshot, or a part of one."""

    train: np.ndarray  # Indices of tiles, as are the next two.
    validation: np.ndarray
    test: np.ndarray
    group: np.ndarray  # The group of each tile, from 0.
    family: np.ndarray  # Tiles whose families differ by more than `gap` are independent.
    gap: int
    inflation: float  # The factor on a sampling error for few groups, and for short ones.
    effective: float  # The number of independent snapshots.

    def error(self, influence: ArrayLike) -> float:
        """The standard error of an estimate, from each group's influence on it."""
        return sampling_error(influence, self.inflation)

    @property
    def groups(self) -> int:
        return int(self.group.max()) + 1


def make_splits(
    family: np.ndarray,
    correlation: TimeCorrelation,
    snapshots: int,
    size: float,
    split: Split,
    findings: Findings,
) -> Splits:
    """Give runs of consecutive families to the three splits.

    The splits take turns up to four times along the run, so that a slow change reaches them all.
    `size` is the amount of data, in sites.
    """
    families = int(family.max()) + 1
    groups = min(families, int(np.clip(families / (6 * correlation.inefficiency), FEW, 40)))
    group = family * groups // families
    usual = (0.2, 0.05) if size > 8e6 else (0.3, 0.1) if size > 1e6 else (0.45, 0.1)
    asked = zip((split.train, split.validation), usual, strict=True)
    shares = [default if share == "auto" else float(share) for share, default in asked]
    training = max(2, round(shares[0] * groups))
    validating = max(2, round(shares[1] * groups)) if shares[1] else 0
    if groups - training - validating < 3:
        raise InputError("Too little is left to evaluate. Lower split.train or split.validation.")
    turns = max(1, groups // 10)
    counts = np.array([training, validating, groups - training - validating])
    lengths = np.diff([np.round(counts * turn / turns) for turn in range(turns + 1)], axis=0)
    role = np.repeat(np.tile([0, 1, 2], turns), lengths.astype(int).ravel())[group]

    length = families / groups
    gap = min(correlation.gap, int(length / 3))
    index = np.arange(len(role))
    before, after = (role[(index + shift).clip(0, len(role) - 1)] for shift in (-gap, gap))
    # The gaps come out of the training share, or of validation where it meets the test split.
    clear = (role >= before) & (role >= after)
    train, validation, test = (np.flatnonzero((role == which) & clear) for which in range(3))

    effective = _effective(correlation, snapshots, findings)
    student = float(stdtrit(counts[2] - 1, 0.97725)) / 2
    inflation = student * float(np.sqrt(1 + (correlation.inefficiency - 1) / length))
    validation = validation if validating else train
    return Splits(train, validation, test, group, family, gap, inflation, effective)


def sampling_error(influence: ArrayLike, inflation: float) -> float:
    """The standard error of an estimate, from how far each group of snapshots moves it."""
    return inflation * float(np.sqrt(np.sum(np.square(influence))))


def _effective(correlation: TimeCorrelation, snapshots: int, findings: Findings) -> float:
    effective = snapshots / correlation.inefficiency
    if correlation.inefficiency > 1.5:
        worth = f"worth about {effective:.0f} independent ones, which the error bar allows for"
        findings.note("correlated", f"The {snapshots} snapshots are correlated, and {worth}.")
    if effective < 2 * FEW:
        split = ", so the data is split in space" if snapshots < FEW else ""
        cause = f"Too few independent snapshots (about {effective:.0f}){split}."
        effect = "The estimate is loose and its error bar is itself uncertain."
        findings.warn("few_snapshots", f"{cause} {effect} Give more snapshots, further apart.")
    if correlation.drifts:
        cause = "The snapshots drift: the result is the entropy of a mixture of unlike stretches."
        remedy = "Drop the unequilibrated start, or select one ensemble."
        hint = "For the entropy over time, use mice.local_entropy, or measure=local."
        findings.warn("drift", f"{cause} {remedy} {hint}")
    return effective
