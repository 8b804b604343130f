"""A baseline's result as an estimate."""

import numpy as np

from mice.estimate import Estimate
from mice.findings import warning
from mice.lattice.ensemble import Ensemble


def baseline_estimate(
    ensemble: Ensemble, entropy: float, influence: np.ndarray, bias: str
) -> Estimate:
    coding, of_coding = ensemble.coding(np.arange(len(ensemble.values)))
    error = ensemble.box.scale * ensemble.splits.error(influence + of_coding)
    value = ensemble.box.report(entropy + coding)
    text = (
        f"This is a baseline: its error bar covers sampling alone, and not {bias}. "
        "Use method=ladder or method=chain for a result."
    )
    return Estimate(
        value, error, value, (), (warning("baseline", text),), {"sampling": error}, error
    )
