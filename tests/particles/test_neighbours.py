import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mice.dynamics.forcefield import Springs, force_field
from mice.dynamics.langevin import Langevin
from mice.dynamics.potential import tabulate
from mice.frame import Frame
from mice.particles.neighbours import grid_of, neighbour_list, neighbours


@given(st.integers(0, 999), st.floats(0.5, 3), st.lists(st.booleans(), min_size=3, max_size=3))
def test_neighbours_match_brute_force_in_any_cell(seed, reach, periodic):
    rng = np.random.default_rng(seed)
    cell = np.diag(rng.uniform(2, 5, 3)) + np.tril(rng.uniform(-1.5, 1.5, (3, 3)), -1)
    fractions = rng.random((15, 3))
    frame = Frame(
        (fractions + periodic * rng.integers(-3, 4, (15, 3))) @ cell,
        cell,
        periodic=np.array(periodic),
    )
    laps = np.array(list(itertools.product(*[range(-4, 5) if flag else [0] for flag in periodic])))
    found = neighbours(frame, reach)
    for i in range(15):
        r = np.linalg.norm(
            (np.delete(fractions, i, 0)[:, None] - fractions[i] + laps) @ cell, axis=-1
        )
        np.testing.assert_allclose(
            np.sort(found.distances[found.centre == i]), np.sort(r[r < reach]), atol=1e-5
        )
    grid = grid_of(frame, reach)
    starts, half = neighbour_list(grid, np.arange(15), reach, True)
    ends = np.repeat(np.arange(15), np.diff(starts)), grid.owner[half]
    both = [*zip(*ends, strict=True), *zip(*ends[::-1], strict=True)]
    assert sorted(both) == sorted(zip(found.centre, found.others, strict=True))


@pytest.mark.parametrize("dim", [2, 3])
def test_springs_share_the_energy_equally_and_the_centre_stays(dim):
    sites = np.indices((6, 6, 6 if dim == 3 else 1)).reshape(3, -1).T.astype(float)
    count, cell = len(sites), np.diag(sites.max(0) + 1)
    dynamics = Langevin(
        Frame(sites, cell, None, np.arange(3) < dim, {"species": np.zeros(count)}),
        dim,
        np.random.default_rng(0),
    )
    nothing = tabulate(lambda r: np.zeros((2, 1, 1, len(r))), 1.0)
    field = force_field(dynamics.frame, nothing, None, Springs(sites, np.full(count, 50.0)), 1.0)
    energies = -dynamics.run(field, 0.03, 8000)
    # The energy forgets in about 50 steps, which leaves some 150 independent values.
    assert energies[30:].mean() == pytest.approx(
        dim / 2 * (1 - 1 / count), abs=4 * np.sqrt(dim / 2 / count / 150)
    )
    np.testing.assert_allclose(dynamics.frame.positions.mean(0), sites.mean(0), atol=1e-9)
