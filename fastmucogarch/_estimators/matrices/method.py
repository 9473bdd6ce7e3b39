"""The parts of a `Method` that depend on the paper's model alone."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._models.mucogarch.parameters import STRUCTURES, parameters
from ..._models.mucogarch.process import MatrixProcess
from ..._models.symmetric import lyapunov, mean_drift, pack, unpack
from ..._runtime.arguments import one_of
from ..estimate import Estimate, Method
from .cautions import shared_cautions


def matrix_parameters(
    process: MatrixProcess, options: Mapping[str, Any], near: Floats | None = None
) -> dict[str, float]:
    """Return θ by label; of A and −A, the nearer to `near`, or else the process's own."""
    params = parameters(process.dim, one_of("structure", options["structure"], STRUCTURES))
    theta = params.theta(process.A, process.B, process.C)
    if near is not None:
        theta = params.with_sign_of(theta, near)
    return dict(zip(params.names, theta.tolist(), strict=True))


def _true_options(process: MatrixProcess) -> dict[str, Any]:
    return {"structure": "symmetric" if (process.B == process.B.T).all() else "full"}


def _describe(fitted: Estimate) -> list[str]:
    """Return the half-lives of shocks to E V, and the long-run volatilities."""
    model = fitted.process
    assert isinstance(model, MatrixProcess)
    drift = mean_drift(model.A, model.B, model.noise.sigma_l)
    rates = -np.linalg.eigvals(drift).real
    if rates.min() <= 0:
        return ["Shocks to the volatility do not die out, so it has no long-run level."]
    shortest, longest = np.log(2) / (model.delta * np.array([rates.max(), rates.min()]))
    span = f"{longest:.3g}" if model.dim == 1 else f"{shortest:.3g} to {longest:.3g}"
    mean = unpack(np.linalg.solve(drift, lyapunov(model.B) @ pack(model.C)))
    sizes = np.sqrt((model.noise.sigma_l + model.noise.sigma_w) * model.delta * np.diag(mean))
    return [
        f"Half-life of a shock to the volatility, in steps: {span}",
        f"Long-run volatility of one return: {', '.join(f'{size:.4g}' for size in sizes)}",
    ]


def matrix_method(
    name: str, fit: Callable[..., Estimate], own_cautions: Callable[[Estimate], list[str]]
) -> Method:
    """Return the row of an estimator of A, B and C."""
    return Method(
        title=f"MUCOGARCH(1,1) by {name}",
        model=MatrixProcess,
        fit=fit,
        parameters=matrix_parameters,
        true_options=_true_options,
        cautions=lambda fitted: shared_cautions(fitted) + own_cautions(fitted),
        describe=_describe,
    )
