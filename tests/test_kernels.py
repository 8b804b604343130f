import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mice.kernels import foresee, skip, uniform
from mice.threads import prefetched


@given(st.integers(0, 2**64 - 1), st.integers(1, 200))
def test_foreseen_numbers_are_those_that_would_be_drawn(state, count):
    ahead, plain = np.array([state], np.uint64), np.array([state], np.uint64)
    uniforms, logs = np.empty(count), np.empty(count)
    foresee(ahead, uniforms, logs)
    skip(ahead, count)
    drawn = [uniform(plain) for _ in range(count)]
    assert uniforms.tolist() == drawn
    assert ahead == plain
    np.testing.assert_allclose(logs, [math.log(each) for each in drawn], rtol=2e-15)


@given(st.integers(0, 30), st.integers(1, 3))
def test_prefetching_keeps_the_order_and_stays_near(count, threads):
    begun, found = [], []
    for item in prefetched(lambda each: begun.append(each) or each, range(count), threads):
        assert max(begun) <= item + 2 * threads
        found.append(item)
    assert found == list(range(count))
