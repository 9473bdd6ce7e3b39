"""Checks of arguments and of the memory they ask for. An error gives the value and a remedy."""

import os
from collections.abc import Collection
from decimal import Decimal
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

_MEMORY_VARIABLE = "FASTMUCOGARCH_MAX_GB"
_DEFAULT_GB = 8.0  # A judgement: half the memory of a common laptop.
_MOST_WHOLE = 2**63 - 1  # NumPy and the kernels count in 64 bits.


def _is_number(value: Any) -> bool:
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)
    except OverflowError:  # An integer beyond the range of floats.
        return False


def shown(value: Any) -> str:
    """Return a value for a message. A huge integer is rounded, as its `repr` may even raise."""
    is_huge = isinstance(value, int) and abs(value) > 10**20
    return f"{Decimal(value):.3g}" if is_huge else repr(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return a finite number above zero as a float."""
    if not _is_number(value) or value < 0 or (value == 0 and not or_zero):
        kind = "zero or a positive" if or_zero else "a positive"
        raise ValueError(f"{name} is {shown(value)}; pass {kind} finite number.")
    return float(value)


def probability(name: str, value: Any) -> float:
    """Return a number strictly between 0 and 1."""
    if not _is_number(value) or not 0 < value < 1:
        raise ValueError(f"{name} is {shown(value)}; pass a number between 0 and 1, such as 0.05.")
    return float(value)


def true_or_false(name: str, value: Any) -> bool:
    """Return True or False, and refuse anything else."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} is {shown(value)}; pass True or False.")
    return bool(value)


def whole(name: str, value: Any, least: int = 1, most: int = _MOST_WHOLE) -> int:
    """Return a whole number; a float such as 1e6 counts."""
    if (isinstance(value, int) or _is_number(value)) and int(value) > most:
        raise ValueError(f"{name} is {shown(value)}; pass a whole number of at most {most:,}.")
    if not _is_number(value) or value != int(value) or value < least:
        raise ValueError(f"{name} is {shown(value)}; pass a whole number of at least {least}.")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return a string that is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} is {shown(value)}; choose one of {', '.join(map(repr, choices))}."
        )
    return str(value)


def real_array(name: str, value: Any) -> Floats:
    """Return a C-ordered float64 array, which is the argument itself if it is one already."""
    try:
        if np.ma.is_masked(value):
            raise TypeError("some entries are masked")
        array = np.asarray(value)
        if array.dtype.kind in "cmMb":
            raise TypeError(f"its type is {array.dtype}")
        return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            f"{name} is not an array of real numbers ({error}); pass numbers only."
        ) from None


def finite_array(name: str, value: Any) -> Floats:
    """Return a finite float64 copy."""
    array = real_array(name, value).copy()
    if not np.isfinite(array).all():
        bad = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise ValueError(f"{name} holds {array[bad]} at {list(bad)}; pass finite numbers.")
    return array


def square(name: str, value: Any, dim: int | None = None) -> Floats:
    """Return a copy of a finite square matrix; a scalar is 1×1."""
    array = finite_array(name, value)
    matrix = array.reshape(1, 1) if array.size == 1 and array.ndim < 2 else array
    side = dim or (len(matrix) if matrix.size else 1)
    if matrix.shape != (side, side):
        wanted = f"a matrix of shape {(dim, dim)}" if dim else "a square matrix"
        raise ValueError(f"{name} has shape {array.shape}; pass {wanted}.")
    return matrix


def symmetric(name: str, value: Any, dim: int) -> Floats:
    """Return a copy of a matrix that is symmetric to rounding, made exactly so."""
    matrix = square(name, value, dim)
    gap = np.abs(matrix - matrix.T).max()
    if gap > 1e-8 * np.abs(matrix).max():
        raise ValueError(
            f"{name} is not symmetric: it differs from its transpose by {gap:.3g}. "
            f"Pass a symmetric matrix, such as ({name} + {name}.T) / 2."
        )
    return (matrix + matrix.T) / 2


def semidefinite(name: str, value: Any, dim: int, rounding: float = 0.0) -> Floats:
    """Return a copy of a matrix that is positive semidefinite, to within `rounding`."""
    matrix = symmetric(name, value, dim)
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues[0] < -1e-10 * abs(eigenvalues[-1]) - rounding:
        raise ValueError(
            f"{name} has the eigenvalue {eigenvalues[0]:.3g}; pass a positive semidefinite matrix."
        )
    return matrix


def require_memory(floats: float, request: str, remedy: str) -> None:
    """Refuse a request that would hold more than the limit, counted in 8-byte numbers."""
    text = os.environ.get(_MEMORY_VARIABLE, str(_DEFAULT_GB))
    try:
        limit = float(text)
    except ValueError:
        raise ValueError(
            f"{_MEMORY_VARIABLE} is {text!r}; set it to a number of gigabytes."
        ) from None
    needed = 8e-9 * floats
    if needed > limit:
        raise ValueError(
            f"{request} would need {needed:,.1f} GB of memory, and the limit is {limit:g} GB. "
            f"{remedy}, or raise the limit with the environment variable {_MEMORY_VARIABLE}."
        )
