"""The model's moments as a function of θ."""

import numpy as np

from fastmucogarch_kernels.mucogarch import moments as kernels
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.pointers import address_of
from fastmucogarch_kernels.sizes import Size, as_size

from ..._noise.base import Noise
from ..._runtime.memory import require_memory
from ..moment_vector import ModelMoments, layout, moment_count
from ..symmetric import abscissa, mean_drift, positions, unpack
from .parameters import Parameters, parameters
from .process import MatrixProcess

_addresses: dict[Size, int] = {}


class MomentMap:
    """θ ↦ the moment vector, for fixed noise, step and lags."""

    def __init__(self, params: Parameters, noise: Noise, delta: float, lags: int) -> None:
        p = params.dim * (params.dim + 1) // 2
        require_memory(
            2 * (p * (p + 1) // 2) ** 2 + 4 * (len(params) + 1) * moment_count(params.dim, lags),
            f"The moments of {params.dim} assets at {lags} lags",
            "Use fewer assets or lags",
        )
        self.params, self.noise, self.delta = params, noise, delta
        self.layout = layout(params.dim, lags)
        self.size = as_size(params.dim, kernels.UNROLLED)
        self.setting = (noise.sigma_l, noise.sigma_w, noise.rho_l, delta)

    def kernel_address(self) -> int:
        """Return the address of the kernel behind `evaluate`, for another kernel to call."""
        if self.size not in _addresses:
            theta, matrix = np.empty(0), np.empty((0, 0))
            arguments = self.size, theta, self.params.slots, self.setting, matrix, 0, matrix
            _addresses[self.size] = address_of(kernels.evaluate, *arguments)
        return _addresses[self.size]

    def evaluate(self, theta: Floats, rows: int = 0) -> tuple[int, Floats, Floats]:
        """Return a status; the moments, over `rows` rows of derivatives; and m over Γ, packed."""
        out = np.empty((rows + 1, self.layout.size))
        volatility = np.empty((self.layout.p + 1, self.layout.p))
        status = kernels.evaluate(
            self.size, theta, self.params.slots, self.setting, out, rows, volatility
        )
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


def has_moments(model: MatrixProcess) -> bool:
    """Tell whether the returns of a model have finite fourth moments."""
    params = parameters(model.dim, "full")
    return MomentMap(params, model.noise, model.delta, 0).admits(
        params.theta(model.A, model.B, model.C)
    )


def model_moments(model: MatrixProcess, delta: float, lags: int) -> ModelMoments:
    """Return the labelled moments of a model."""
    params = parameters(model.dim, "full")
    moments = MomentMap(params, model.noise, delta, lags)
    theta = params.theta(model.A, model.B, model.C)
    status, out, volatility = moments.evaluate(theta)
    if status != kernels.ADMISSIBLE:
        raise ValueError(f"The model has no stationary moments: {moments.why_not(theta)}")
    if not np.isfinite(out).all():
        raise ValueError("The model's moments overflow. Use a unit in which C is nearer to 1.")
    vec = positions(model.dim).ravel()
    variance = volatility[1:][vec[:, None], vec]
    return ModelMoments(out[0], model.dim, lags, unpack(volatility[0]), variance)
