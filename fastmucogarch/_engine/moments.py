"""The moments of the paper's model, and the exact conditions under which they exist."""

from math import comb, factorial
from typing import Any

import numpy as np

from fastmucogarch_kernels.mucogarch import moments as kernels
from fastmucogarch_kernels.mucogarch.moments_jacobian import (
    evaluate,
    evaluate_address,
    evaluate_in_lanes,
)
from fastmucogarch_kernels.mucogarch.moments_variance import unknown_count
from fastmucogarch_kernels.options import Floats, is_compiled
from fastmucogarch_kernels.sizes import Size, as_size

from .._core.arguments import require_memory
from .._core.parallel import serial_blas
from .moment_vector import ModelMoments, layout, moment_count
from .noise import CompoundPoisson, Noise
from .parameters import Matrices, Parameters, parameters
from .symmetric import abscissa, mean_drift, positions, unpack

#: The most polynomials of one degree whose eigenvalues are computed, and the highest degree.
#: Judgements: the time grows with the cube of the first, and rounding errors with the second.
_MOST_POLYNOMIALS, _HIGHEST_DEGREE = 800, 12

#: The Jacobian's kernel for lanes takes seconds to compile, once on a machine. That is done when a
#: process has spent about this many operations on Jacobians: half a second, which is a judgement.
_WORK_BEFORE_LANES = 1.5e9

# For each compiled version of the kernels, in this process.
_work: dict[Size | None, float] = {}
_addresses: dict[tuple[Any, Size | None], int] = {}


class MomentMap:
    """θ ↦ the moment vector, for fixed noise, step and lags. One more entry of θ replaces ρ_L."""

    def __init__(self, params: Parameters, noise: Noise, delta: float, lags: int) -> None:
        jacobian = (len(params) + 1) * moment_count(params.dim, lags)
        require_memory(
            2 * unknown_count(params.dim) ** 2 + 4 * jacobian,
            f"The moments of {params.dim} assets at {lags} lags",
            "Use fewer assets or lags",
        )
        self.params, self.noise, self.delta = params, noise, delta
        self.layout = layout(params.dim, lags)
        self.size = as_size(params.dim, kernels.UNROLLED)
        self._version = self.size if isinstance(self.size, tuple) else None  # None: any size.
        self.setting = (noise.sigma_l, noise.sigma_w, noise.rho_l, delta)

    def operations(self, rows: int) -> float:
        """Return roughly how many operations `evaluate` takes for so many rows of derivatives."""
        unknowns = unknown_count(self.params.dim)
        return unknowns**3 / 3 + rows * (100 * self.layout.p**3 + unknowns**2)

    def count_jacobians(self, count: int) -> None:
        """Note work towards the point where the kernel for lanes pays. Both give the same bits."""
        _work[self._version] += count * self.operations(len(self.params))

    def _kernel(self) -> Any:
        if self._version not in _work:
            _work[self._version] = np.inf if is_compiled(evaluate_in_lanes, *self._sample) else 0.0
        return evaluate_in_lanes if _work[self._version] >= _WORK_BEFORE_LANES else evaluate

    @property
    def _sample(self) -> tuple[Any, ...]:
        """Arguments of the kernel's types."""
        matrix = np.empty((0, 0))
        return self.size, np.empty(0), self.params.slots, self.setting, matrix, 0, matrix

    def kernel_address(self) -> int:
        """Return the address of the kernel behind `evaluate`, for another kernel to call."""
        key = self._kernel(), self._version
        if key not in _addresses:
            _addresses[key] = evaluate_address(key[0], self.params.dim)
        return _addresses[key]

    def evaluate(self, theta: Floats, rows: int = 0) -> tuple[int, Floats, Floats]:
        """Return a status; the moments, over `rows` rows of derivatives; and m over Γ, packed."""
        out = np.empty((rows + 1, self.layout.size))
        volatility = np.empty((self.layout.p + 1, self.layout.p))
        status = self._kernel()(
            self.size, theta, self.params.slots, self.setting, out, rows, volatility
        )
        if rows:
            self.count_jacobians(1)
        return status, out, volatility

    def admits(self, theta: Floats) -> bool:
        """Tell whether C is positive definite and 𝓑 and 𝓒 are stable."""
        return self.evaluate(theta)[0] == kernels.ADMISSIBLE

    def jacobian(self, theta: Floats) -> Floats:
        """Return the (q, m) derivatives at an admissible θ."""
        return self.evaluate(theta, len(theta))[1][1:]

    def why_not(self, theta: Floats) -> str:
        """Say why θ is not admissible, and what to change."""
        status = self.evaluate(theta)[0]
        A, B, _ = self.params.matrices(theta)
        if status == kernels.C_INDEFINITE:
            return "C is not positive definite. Raise its diagonal."
        if status == kernels.NO_MEAN:
            growth = abscissa(mean_drift(A, B, self.noise.sigma_l))
            cause = f"mean, as 𝓑 is not stable (an eigenvalue has real part {growth:.4g} ≥ 0)"
        else:
            cause = "variance, as 𝓒 is not stable, so the returns have no fourth moment"
        return f"the volatility has no finite {cause}. Make A smaller or B more negative."


def has_moments(model: Matrices) -> bool:
    """Tell whether the returns of a model have finite fourth moments."""
    params = parameters(model.dim, "full")
    return MomentMap(params, model.noise, model.delta, 0).admits(
        params.theta(model.A, model.B, model.C)
    )


def model_moments(model: Matrices, lags: int) -> ModelMoments:
    """Return the labelled moments of a model."""
    params = parameters(model.dim, "full")
    moments = MomentMap(params, model.noise, model.delta, lags)
    theta = params.theta(model.A, model.B, model.C)
    status, out, volatility = moments.evaluate(theta)
    if status != kernels.ADMISSIBLE:
        raise ValueError(f"The model has no stationary moments: {moments.why_not(theta)}")
    if not np.isfinite(out).all():
        raise ValueError("The model's moments overflow. Use a unit in which C is nearer to 1.")
    vec = positions(model.dim).ravel()
    variance = volatility[1:][vec[:, None], vec]
    return ModelMoments(out[0], model.dim, lags, unpack(volatility[0]), variance)


@serial_blas
def moment_exponent(model: Matrices, k: int) -> float | None:
    """Return the growth rate of the k-th moments of Y, or None if it is out of reach.

    With C set to 0, the generator of Y maps homogeneous polynomials of degree k to themselves, and
    the rate is the largest real part of that map's eigenvalues. The functions Y ↦ tr(TY)ᵏ span the
    polynomials, and the generator's action on them has a closed form. Evaluating both at enough
    random T and Y therefore gives its matrix, with no polynomial algebra.
    """
    d, noise = model.dim, model.noise
    if k == 1:
        return model.growth()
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
    # In the polynomials' span, whose dimension is `count`, divide the generator by their values.
    left, singular, right = np.linalg.svd(trace**k)
    return abscissa(left[:, :count].T @ generator @ right[:count].T / singular[:count])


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
