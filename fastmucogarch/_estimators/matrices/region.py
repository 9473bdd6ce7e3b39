"""The region that a fit searches: the box of bounds, the start within it, and its boundary."""

from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._models.mucogarch.parameters import Parameters
from ..._models.mucogarch.process import MatrixProcess
from ..._runtime.arguments import finite_array, real_array

# The default bounds on |B[i,i]|, times Δ and times nΔ. Beyond them the volatility forgets a jump
# within a step, or holds it for a fifth of the sample. Some samples would draw B on to −∞ or 0.
_FASTEST_DECAY, _SLOWEST_DECAY = 10.0, 2.5


def as_theta(start: Any, params: Parameters) -> Floats:
    """Return the θ of a start, which is a model or a vector."""
    if isinstance(start, MatrixProcess):
        if start.dim != params.dim:
            raise ValueError(
                f"start is a model of {start.dim} assets, but returns has {params.dim} columns. "
                "Pass a model of that dimension."
            )
        if not params.holds(start.A, start.B, start.C):
            raise ValueError(
                f"start has an A or B that structure={params.structure!r} does not allow. Pass a "
                "start of that structure, or use structure='full'."
            )
        return params.theta(start.A, start.B, start.C)
    if hasattr(start, "components"):
        raise ValueError(
            "start is a component model, and this method is for the paper's model. Pass a "
            "MUCOGARCH, or use method='components'."
        )
    theta = finite_array("start", start)
    if theta.shape != (len(params),):
        raise ValueError(
            f"start has shape {theta.shape}; pass a model, or the {len(params)} entries of θ."
        )
    return theta


def as_box(
    bounds: Any, params: Parameters, delta: float, nobs: int, start: Floats | None
) -> Floats:
    """Return (2, q) lower and upper bounds: the user's, or the default on B's diagonal."""
    q = len(params)
    if bounds is None:
        box = np.array([np.full(q, -np.inf), np.full(q, np.inf)])
        box[0, np.diag(params.slots[1])] = -_FASTEST_DECAY / delta
        if params.structure != "full":  # A stable B that is not symmetric may have any diagonal.
            box[1, np.diag(params.slots[1])] = -_SLOWEST_DECAY / (nobs * delta)
        if start is not None:
            box[0] = np.where(start < box[0], 2 * start, box[0])
            box[1] = np.where(start > box[1], np.inf, box[1])
        return box
    if hasattr(bounds, "lb"):  # scipy.optimize.Bounds
        bounds = np.broadcast_to(np.column_stack([bounds.lb, bounds.ub]), (q, 2))
    box = real_array("bounds", bounds)
    if box.shape not in ((q, 2), (2, q), (2,)):
        raise ValueError(
            f"bounds has shape {box.shape}; pass {q} pairs (low, high), or (lows, highs), with "
            "None where there is no bound."
        )
    box = np.broadcast_to(
        box[:, None] if box.ndim == 1 else box if len(box) == 2 else box.T, (2, q)
    )
    box = np.where(np.isnan(box), [[-np.inf], [np.inf]], box)
    for name, low, high, value in zip(
        params.names, *box, box[0] if start is None else start, strict=True
    ):
        if low > high:
            raise ValueError(f"bounds for {name} are ({low}, {high}); put the lower one first.")
        if not low <= value <= high:
            raise ValueError(
                f"start has {name} = {value}, outside its bounds ({low}, {high}). Move one of them."
            )
    return box


def bounds_met(
    theta: Floats, params: Parameters, box: Floats, mean_volatility: Floats
) -> list[str]:
    """Name the bounds that θ lies on. C is judged against the mean of V."""
    from scipy.linalg import eigvalsh

    on_bound = (np.isclose(theta, box, rtol=1e-9, atol=0).any(axis=0)) & (box[0] < box[1])
    found = [f"{name} is at its bound" for name in np.array(params.names)[on_bound]]
    if eigvalsh(params.matrices(theta)[2], mean_volatility)[0] < 1e-5:
        found.append("C is almost singular")
    return found
