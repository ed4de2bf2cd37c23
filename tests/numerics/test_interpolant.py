from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from semice.numerics.interpolant import Interpolant

POINTS = np.random.default_rng(0).uniform(-6, 6, 20_000)
FUNCTIONS = {
    "smooth": np.sin,
    "steep": lambda x: np.tanh(300 * x),
    "kink": lambda x: np.abs(x - 0.3),
    "step": lambda x: x + (x > 0.3),
    "infinite": lambda x: np.where(x > 0.3, np.inf, x),
    "undefined": lambda x: np.where(x > 0.3, np.nan, x),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_is_right_everywhere_and_in_any_order(name):
    function = FUNCTIONS[name]
    points = np.concatenate([POINTS, 0.3 + np.geomspace(1e-15, 1e-2, 99), [-5.0, 5.0, 1e300, -1e300]])
    values = Interpolant(function, -5, 5, 1e-12)(points)
    np.testing.assert_allclose(values, function(points), rtol=2e-12, atol=2e-12)
    table = Interpolant(function, -5, 5, 1e-12)
    order = points.argsort()
    with ThreadPoolExecutor(4) as pool:
        pieces = list(pool.map(table, np.array_split(points[order], 50)))
    np.testing.assert_array_equal(np.concatenate(pieces), values[order])


def test_a_kink_does_not_send_later_calls_back_to_the_function():
    calls = []
    table = Interpolant(lambda x: calls.append(x.size) or np.abs(x - 0.3), -6, 6, 1e-12)
    table(POINTS)
    calls.clear()
    table(POINTS)
    assert not calls


@pytest.mark.parametrize("shape", [(), (0,), (3, 2)])
def test_keeps_the_shape(shape):
    assert np.shape(Interpolant(np.sin, -1, 1, 1e-12)(np.zeros(shape))) == shape
