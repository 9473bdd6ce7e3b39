import numpy as np
import pytest
from scipy.linalg import expm

from fastmucogarch_kernels.numerics.exponentials import exponentiate
from naive import assert_close


@pytest.mark.parametrize("n", [1, 3, 10])
@pytest.mark.parametrize("scale", [0.0, 1e-9, 0.3, 5.0])
def test_exponentials_equal_scipys(n, scale):
    stack = scale * (np.random.default_rng(n).standard_normal((3, n, n)) - np.eye(n))
    expected = expm(stack)
    exponentiate(stack)
    for found, wanted in zip(stack, expected, strict=True):
        assert_close(found, wanted, 1e-11)
