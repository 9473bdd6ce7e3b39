"""The moment vector: where each distinct moment lies, and the views of it that users see."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from .symmetric import positions, triangle, unpack


def moment_count(dim: int, lags: int) -> int:
    """Return the number of distinct moments."""
    p = dim * (dim + 1) // 2
    return p + comb(dim + 3, 4) + lags * p * p


class Layout:
    """Where each moment lies in the vector, whose order `Moments` gives.

    `p` is the length of x = vech(GG'), `head` counts the moments with no lag, and `size` all.
    """

    def __init__(self, dim: int, lags: int) -> None:
        self.dim, self.lags = dim, lags
        self.p = dim * (dim + 1) // 2
        self.size = moment_count(dim, lags)
        self.head = moment_count(dim, 0)

    @cached_property
    def _monomials(self) -> Integers:
        return np.array(list(combinations_with_replacement(range(self.dim), 4)), dtype=np.int64)

    @cached_property
    def quartics(self) -> Integers:
        """For each quartic monomial, two entries of x whose product it is."""
        table, (i, j, a, b) = positions(self.dim), self._monomials.T
        return np.column_stack([table[i, j], table[a, b]])

    @cached_property
    def products(self) -> Integers:
        """(lags + 1, p, p): the place of E x_{i+h} x_i'."""
        pairs = np.column_stack(triangle(self.dim))
        both = np.concatenate(np.broadcast_arrays(pairs[:, None], pairs[None, :]), axis=-1)
        # Read as numbers of four digits in base d, the monomials are in rising order.
        digits = self.dim ** np.arange(3, -1, -1)
        same_time = self.p + np.searchsorted(self._monomials @ digits, np.sort(both) @ digits)
        lagged = np.arange(self.head, self.size).reshape(self.lags, self.p, self.p)
        return np.concatenate([same_time[None], lagged])

    @cached_property
    def full(self) -> Integers:
        """The place of each entry of the paper's vector k, which repeats entries."""
        vec = positions(self.dim).ravel()
        return np.concatenate([vec, self.products[:, vec[:, None], vec].ravel()])


@lru_cache(maxsize=32)
def layout(dim: int, lags: int) -> Layout:
    """Return the shared layout for a dimension and a number of lags."""
    return Layout(dim, lags)


@dataclass(frozen=True, eq=False)
class Moments:
    """Moments of the returns G and of their squares a = vec(GG').

    Attributes
    ----------
    vector : ndarray, shape (m,)
        The distinct moments: x = vech(GG'), the quartic monomials of G in lexicographic order,
        then vec(x_i x_{i+h}') for h = 1, …, lags.
    """

    vector: Floats
    dim: int
    lags: int

    @property
    def full_vector(self) -> Floats:
        """The paper's k, of length d² + (lags + 1) d⁴."""
        return self.vector[layout(self.dim, self.lags).full]

    @property
    def covariance(self) -> Floats:
        """E GG', shape (d, d). The mean of G is taken to be zero."""
        return unpack(self.vector[: layout(self.dim, self.lags).p])

    @property
    def fourth(self) -> Floats:
        """E a a', shape (d², d²)."""
        return self._blocks()[0]

    @property
    def acov(self) -> Floats:
        """cov(a_{1+h}, a₁) at index h − 1, shape (lags, d², d²)."""
        mean = self.covariance.ravel()
        return self._blocks()[1:] - np.outer(mean, mean)

    def _blocks(self) -> Floats:
        """Return E a_{1+h} a₁' for h = 0, …, lags."""
        side = self.dim**2
        return self.full_vector[side:].reshape(-1, side, side)


@dataclass(frozen=True, eq=False)
class ModelMoments(Moments):
    """The moments of a stationary model.

    Attributes
    ----------
    mean_volatility : ndarray, shape (d, d)
        E V.
    var_volatility : ndarray, shape (d², d²)
        var vec V.
    """

    mean_volatility: Floats
    var_volatility: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class SampleMoments(Moments):
    """Sample moments, each a mean over the first n − lags returns.

    Attributes
    ----------
    nobs : int
        The number of returns, n.
    names : tuple of str, or None
        The assets' labels, if the returns had any.
    """

    nobs: int
    names: tuple[str, ...] | None
