import numpy as np
import pytest
from numba import TypingError, types

from fastmucogarch_kernels.options import kernel
from fastmucogarch_kernels.pointers import declare

address_of, call_at = declare(types.float64[::1], types.intp)


@kernel
def rounded_entry(x, i):
    return np.int64(x[i])


@kernel
def entry(x, i):
    return x[i]


@kernel
def through(address, x, i):
    return call_at(address, (x, i))


def test_a_kernel_is_called_at_its_address():
    assert through(address_of(rounded_entry), np.array([3.0, 7.0]), 1) == 7


@pytest.mark.parametrize(("x", "i"), [(np.zeros(4)[::2], 1), (np.zeros(2), 1.0)])
def test_a_call_with_other_types_does_not_compile(x, i):
    with pytest.raises(TypingError, match="declared to take"):
        through(address_of(rounded_entry), x, i)


def test_a_kernel_with_another_result_has_no_address():
    with pytest.raises(TypeError, match="returns float64"):
        address_of(entry)
