"""The references from which ln Z is integrated, and the checks of the integrand."""

import numpy as np
import pytest
import soft_core
from hypothesis import given
from hypothesis import strategies as st

from mice.surrogate.paths import SOFT_CORES, Path, integral


@pytest.mark.parametrize("dim", [2, 3])
def test_the_soft_cores_free_energy_is_recomputed(dim):
    value, error = soft_core.free_energy(dim, 100, 1.5e7)
    # Over seeds, runs this short scatter by a third more than their errors say.
    _, bulk, finite = SOFT_CORES[dim]
    assert abs(value - bulk - finite / 100) < 4 * error < 0.016


def smooth():
    """⟨U₁ − U₀⟩ = −10 λ − 3 λ², whose integral is −6."""
    couplings, weights = Path("", 0, 2, (1, 1, 1)).rule()
    means = -10 * couplings - 3 * couplings**2
    return np.array([couplings, weights, means, np.full(12, 0.02), 10 + 6 * couplings])


def test_a_smooth_integrand_passes():
    assert integral(smooth()) == pytest.approx((-6, 0.02 * np.linalg.norm(smooth()[1])))


@given(st.integers(0, 8), st.integers(1, 3), st.sampled_from([-30, -5, 5]))
def test_a_collapse_or_a_stuck_replica_at_any_nodes_is_caught(first, count, change):
    rows = smooth()
    rows[2, first : first + count] += change
    with pytest.raises(ValueError, match="collapsed"):
        integral(rows)


@pytest.mark.parametrize(("row", "value"), [(2, np.nan), (3, 2.0)])
def test_a_node_that_failed_or_drifted_is_caught(row, value):
    rows = smooth()
    rows[row, 4] = value
    with pytest.raises(ValueError, match="collapsed"):
        integral(rows)
