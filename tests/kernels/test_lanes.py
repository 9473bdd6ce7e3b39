import numpy as np
import pytest
from numba import TypingError

from fastmucogarch_kernels.numerics.cholesky import colour_packed, workspace
from fastmucogarch_kernels.numerics.elementary import circle_point, expm1_negative, logarithm
from fastmucogarch_kernels.numerics.lanes import WIDTH, as_lanes, load, store
from fastmucogarch_kernels.options import kernel
from naive import assert_close


@kernel
def elementary(x, out):
    for j in range(0, len(x), WIDTH):
        cosine, sine = circle_point(load(x, j))
        store(out, (0, j), cosine)
        store(out, (1, j), sine)
        store(out, (2, j), logarithm(load(x, j)))
        store(out, (3, j), expm1_negative(-40.0 * load(x, j)))


@kernel
def coloured(size, covariance, work, v):
    colour_packed(size, covariance, work, v)


@kernel
def move(x, out):
    store(out, 0, load(x, 0))


@kernel
def count_lanes(x):
    return len(as_lanes(x))


@pytest.mark.parametrize(
    ("x", "out", "message"),
    [
        (np.zeros(16)[::2], np.zeros(8), "in C order"),
        (np.zeros(8), np.zeros(16)[::2], "in C order"),
        (np.zeros(8, np.float32), np.zeros(8), "array of float64 or uint64"),
        (np.zeros(8, np.uint64), np.zeros(8), "cannot be stored"),
        (np.zeros(8), np.frombuffer(bytes(64)), "cannot be stored in readonly"),
    ],
)
def test_lanes_refuse_an_array_of_another_layout_or_type(x, out, message):
    with pytest.raises(TypingError, match=message):
        move(x, out)


def test_only_floats_in_c_order_are_viewed_as_lanes():
    with pytest.raises(TypingError, match="in C order"):
        count_lanes(np.zeros((WIDTH, 2)).T)


def test_elementary_functions_are_right_to_rounding():
    x = np.concatenate([np.random.default_rng(0).random(40_000), np.geomspace(1e-300, 1, 4000)])
    out = np.empty((4, len(x)))
    elementary(x, out)
    angles = 2 * np.pi * x
    np.testing.assert_allclose(out[:2], [np.cos(angles), np.sin(angles)], rtol=0, atol=1e-15)
    np.testing.assert_allclose(out[2:], [np.log(x), np.expm1(-40 * x)], rtol=7e-16)


@pytest.mark.parametrize("size", [(0, 0, 0), 1, 6, 8, 13, 100])
def test_a_packed_matrix_colours_as_its_cholesky_factor_does(size):
    dim, rng = len(size) if isinstance(size, tuple) else size, np.random.default_rng(0)
    work = workspace(size)
    for _ in range(2):  # The second time, the workspace holds what the first left there.
        root, v = rng.standard_normal((dim, 2 * dim)), rng.standard_normal(dim)
        covariance = root @ root.T
        expected = np.linalg.cholesky(covariance) @ v
        coloured(size, covariance[np.triu_indices(dim)], work, v)
        assert_close(v, expected, 1e-13)
