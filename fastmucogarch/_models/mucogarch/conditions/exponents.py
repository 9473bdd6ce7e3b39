"""Exact moment conditions: the growth rate of the k-th moments of the volatility.

With C set to 0, the generator of Y maps homogeneous polynomials of degree k to themselves. The
functions Y ↦ tr(TY)ᵏ span them, and the generator's action on those has a closed form. Evaluating
both at enough random T and Y therefore gives its matrix, with no polynomial algebra.
"""

from math import comb, factorial

import numpy as np

from fastmucogarch_kernels.options import Floats

from ...._noise.compound_poisson import CompoundPoisson
from ...._runtime.threads import serial_blas
from ...symmetric import abscissa, mean_drift, unpack
from ..process import MatrixProcess

#: The most polynomials of one degree whose eigenvalues are computed, and the highest degree.
_MOST_POLYNOMIALS, _HIGHEST_DEGREE = 800, 12


def moments_from_cumulants(cumulants: list[Floats]) -> list[Floats]:
    """Return the moments of orders 0 to k, given the cumulants of orders 1 to k."""
    moments = [np.ones_like(cumulants[0])]
    for n in range(len(cumulants)):
        moments.append(
            np.sum([comb(n, j) * cumulants[j] * moments[n - j] for j in range(n + 1)], 0)
        )
    return moments


def _random_symmetric(rng: np.random.Generator, count: int, dim: int) -> Floats:
    x = unpack(rng.standard_normal((count, dim * (dim + 1) // 2))) * np.sqrt(1 + np.eye(dim))
    return x / np.linalg.norm(x, axis=(1, 2), keepdims=True)


def mean_growth(model: MatrixProcess) -> float:
    """Return the exponent at degree 1, which is negative if the volatility has a finite mean."""
    return abscissa(mean_drift(model.A, model.B, model.noise.sigma_l))


@serial_blas
def moment_exponent(model: MatrixProcess, k: int) -> float | None:
    """Return the largest real part of an eigenvalue at degree k, or None if it is out of reach."""
    d, noise = model.dim, model.noise
    if k == 1:
        return mean_growth(model)
    count = comb(d * (d + 1) // 2 + k - 1, k)
    unknown_law = k > 2 and not isinstance(noise, CompoundPoisson)
    if unknown_law or count > _MOST_POLYNOMIALS or (k > _HIGHEST_DEGREE and d > 1):
        return None
    # A change of units leaves the eigenvalues, and this one balances the matrices.
    size = np.sqrt(np.diag(model.C))
    A, B = (matrix * size / size[:, None] for matrix in (model.A, model.B))
    rng = np.random.default_rng(0)
    T, Y = (_random_symmetric(rng, count + count // 4 + 8, d) for _ in range(2))
    trace = np.einsum("aij,bij->ab", T, Y)
    generator = 2 * k * trace ** (k - 1) * np.einsum("aij,bij->ab", T, B @ Y)

    # A jump adds w'Tw to tr(TY), with w ~ N(0, s² A Y A').
    product = T[:, None] @ (A @ Y @ A.T)
    power, cumulants = product, []
    for j in range(k):
        cumulants.append(float(2**j * factorial(j)) * np.trace(power, axis1=2, axis2=3))
        power = power @ product
    jump_var = noise.rho_l / noise.sigma_l
    for j, moment in enumerate(moments_from_cumulants(cumulants)[1:], 1):
        generator += comb(k, j) * noise.sigma_l * jump_var ** (j - 1) * trace ** (k - j) * moment
    left, singular, right = np.linalg.svd(trace**k)
    return abscissa(left[:, :count].T @ generator @ right[:count].T / singular[:count])
