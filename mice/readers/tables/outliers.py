"""Which columns of a table behave unlike the majority, which are its sites."""

import numpy as np

from mice.readers.tables.table import Table
from mice.readers.tokens import as_numbers


def _numeric_sample(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Rows from all over the table as floats, and which columns are words where most are not."""
    step = max(1, len(table) // max(64, min(2048, (1 << 20) // table.width)))
    tokens = table.take(range(table.width), slice(None, None, step))
    sample = as_numbers(tokens)
    words = ~np.isfinite(sample)
    if tokens.dtype.kind == "U" and words.mean() > 0.2 and words.any(0).mean() > 0.5:
        return np.unique(tokens, return_inverse=True)[1].astype(float), np.zeros(table.width, bool)
    # A stray word or NaN is damage to be reported later, and no reason to drop its column.
    foreign = words.mean(0) > 0.5 if len(sample) > 2 else np.zeros(table.width, bool)
    return np.where(words, np.median(sample[~words]) if not words.all() else 0, sample), foreign


def unlike_sites(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Which columns take other values than most columns do, and which change far more seldom."""
    sample, odd = _numeric_sample(table)
    rows, width = sample.shape
    ordered = np.sort(sample, axis=0)
    first = np.vstack([np.ones(width, bool), ordered[1:] != ordered[:-1]])
    values, columns = np.unique(ordered[first], return_counts=True)
    usual = np.isin(sample, values[columns >= max(2, min(0.4 * width, 8 + width / 50))])
    whole = (sample == np.rint(sample)).all(0)
    if np.median(usual.mean(0)) > 0.97:
        odd |= (~usual).mean(0) > (0.2 if rows < 64 else 0.1)
        odd |= ~whole & (whole.mean() > 0.5)
    elif rows >= 8:
        spread, centre = sample.std(0), sample.mean(0)
        typical = np.median(spread)
        scatter = np.median(np.abs(spread - typical)) / max(typical, 1e-300)
        ratio = max(2, 1 + 16 * scatter) if rows >= 32 else 10
        odd |= (spread > ratio * typical) | ((spread > 0) & (spread < typical / ratio))
        odd |= np.abs(centre - np.median(centre)) > 3 * max(typical, np.median(sample.std(1)))
    if rows >= 5:
        steps = np.diff(sample, axis=0)
        odd |= (steps == steps[0]).all(0) & (steps[0] > 0)
    changes = (sample[1:] != sample[:-1]).sum(0)
    still = (changes <= np.median(changes) / 8) & (np.median(changes) >= 16)
    if whole.mean() < 0.5 and first.sum(0).mean() > 0.9 * rows >= 2:
        still |= whole | (first.sum(0) <= rows / 2)
    if all(panel.dtype.kind != "U" for panel in table.panels):
        # Columns of NaN among the sites are empty places, and so then are those at the ends.
        empty = np.isnan(table.take(range(width), slice(None, None, len(table) // 8 + 1))).all(0)
        if np.count_nonzero(np.diff(empty)) > 2:
            return odd & ~empty, still & ~empty
    return odd, still
