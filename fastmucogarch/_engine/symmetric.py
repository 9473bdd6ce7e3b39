"""Packed symmetric matrices, and the linear maps between them, in NumPy.

A packed d×d matrix is its upper triangle row by row, p = d (d + 1) / 2 numbers, as in the kernels.
"""

from functools import cache

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers


@cache
def triangle(dim: int) -> tuple[Integers, Integers]:
    """Return the row and the column of each packed entry."""
    rows, columns = np.triu_indices(dim)
    return rows, columns


@cache
def positions(dim: int) -> Integers:
    """Return the (d, d) table of each entry's place in the packed form."""
    rows, columns = triangle(dim)
    table = np.empty((dim, dim), dtype=np.int64)
    table[rows, columns] = table[columns, rows] = np.arange(len(rows))
    return table


def pack(matrices: Floats) -> Floats:
    """Pack symmetric matrices, (..., d, d), into vectors, (..., p)."""
    rows, columns = triangle(matrices.shape[-1])
    return np.ascontiguousarray(matrices[..., rows, columns])


def unpack(vectors: Floats) -> Floats:
    """Unpack vectors, (..., p), into symmetric matrices, (..., d, d)."""
    dim = int(np.sqrt(2 * vectors.shape[-1]))  # As d² < 2p < (d + 1)².
    return np.take(vectors, positions(dim), axis=-1)


def two_sided(x: Floats, y: Floats) -> Floats:
    """Return the (..., p, p) matrix of S ↦ x S y' + y S x' on packed S."""
    a, b = triangle(x.shape[-1])
    i, j = a[:, None], b[:, None]
    direct = x[..., i, a] * y[..., j, b] + x[..., j, a] * y[..., i, b]
    crossed = x[..., i, b] * y[..., j, a] + x[..., j, b] * y[..., i, a]
    # Off the diagonal, a packed entry stands for both S[a, b] and S[b, a].
    return np.ascontiguousarray(direct + (a != b) * crossed)


def congruence(x: Floats) -> Floats:
    """Return the matrix of S ↦ x S x', which is x⊗x on symmetric matrices."""
    return 0.5 * two_sided(x, x)


def lyapunov(x: Floats) -> Floats:
    """Return the matrix of S ↦ x S + S x', which is x⊗I + I⊗x on symmetric matrices."""
    return two_sided(x, np.eye(x.shape[-1]))


def mean_drift(A: Floats, B: Floats, sigma_l: float) -> Floats:
    """Return 𝓑, the drift of E Y."""
    return lyapunov(B) + sigma_l * congruence(A)


def abscissa(matrix: Floats) -> float:
    """Return the largest real part of an eigenvalue."""
    return float(np.linalg.eigvals(matrix).real.max())


def flow_integrals(drift: Floats, time: float) -> tuple[Floats, Floats, Floats]:
    """Return exp(X t), ∫₀ᵗ exp(X u) du and ∫₀ᵗ (t − u) exp(X u) du for X = `drift` (Van Loan)."""
    from scipy.linalg import expm

    p = drift.shape[-1]
    blocks = np.zeros((*drift.shape[:-2], 3 * p, 3 * p), dtype=drift.dtype) + np.eye(3 * p, k=p)
    blocks[..., :p, :p] = drift * time
    with np.errstate(all="ignore"):  # Callers find an overflow in their own results.
        top = expm(blocks)[..., :p, :]
        return top[..., :p].copy(), time * top[..., p : 2 * p], time**2 * top[..., 2 * p :]
