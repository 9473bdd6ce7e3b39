"""The sandwich covariance of the estimates, which allows for S having come from the data too."""

from math import isqrt

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._data.observations import Observations
from ..._runtime.threads import ordered_map
from .coordinates import Coordinates
from .criterion import Criterion

_STEP = 1e-4  # Of the differences, in rough standard errors.
_ON_LIMIT = 1e-6


def covariance_of(
    criterion: Criterion, data: Observations, point: Floats, information: Floats, threads: int
) -> Floats:
    """Return the covariance of a maximum, given the limits that it lies on; NaN if it is flat."""
    from scipy.linalg import null_space, solve_triangular

    rows, _ = criterion.coordinates.limits
    # Its zeros must be exact: the sign of a rounding error there would turn the null space's basis.
    root = solve_triangular(np.linalg.cholesky(information).T, np.eye(len(point)))
    active = rows[on_limits(criterion.coordinates, point)] @ root
    active /= np.linalg.norm(active, axis=1, keepdims=True)
    basis = root @ null_space(active) if len(active) else root

    points = point + _STEP * np.vstack([np.zeros(len(point)), basis.T])
    here, *moved = ordered_map(criterion.evaluate, points, threads)
    bread = np.array([here.gradient - there.gradient for there in moved]) @ basis / _STEP
    bread = (bread + bread.T) / 2
    if not np.isfinite(bread).all() or np.linalg.eigvalsh(bread)[0] <= 0:
        return np.full_like(information, np.nan)

    scores = np.array([there.terms - here.terms for there in moved])
    shifts: list[Floats] = [there.by_correlation - here.by_correlation for there in moved]
    scores += _through_correlation(data, criterion.correlation, shifts)
    meat = _long_run_sum(scores / _STEP)
    # The prior counts as one more observation, so that where the data say nothing its spread shows.
    meat += basis.T @ (criterion.prior_precision[:, None] * basis)
    half = basis @ np.linalg.inv(bread)
    return half @ meat @ half.T


def on_limits(coordinates: Coordinates, point: Floats) -> np.ndarray:
    """Tell which of the limits a point lies on."""
    rows, limits = coordinates.limits
    return limits - rows @ point <= _ON_LIMIT * np.abs(rows) @ coordinates.spans


def _through_correlation(data: Observations, correlation: Floats, shifts: list[Floats]) -> Floats:
    """Return each step's effect on each total score by way of its part in the estimate of S.

    With gaps, that is taken as if S came from the products of the one-step returns that are seen.
    """
    seen = ~np.isnan(data.moves)
    seen[1:] &= seen[:-1].copy()
    returns = np.where(seen, data.moves if data.scales is None else data.moves / data.scales, 0.0)
    marks = seen.astype(float)
    pairs = np.maximum(marks.T @ marks, 1.0)
    effects = np.empty((len(shifts), len(returns)))
    for effect, shift in zip(effects, shifts, strict=True):
        effect[:] = np.einsum("ti,ti->t", returns @ (shift / pairs), returns)
        effect -= np.einsum("ti,ti->t", marks @ (shift * correlation / pairs), marks)
    return effects


def _long_run_sum(scores: Floats) -> Floats:
    """Return Bartlett's estimate of the covariance of the rows' sums, from moving sums."""
    width = isqrt(scores.shape[1])
    centred = scores - scores.mean(axis=1, keepdims=True)
    running = np.cumsum(np.pad(centred, ((0, 0), (width, width))), axis=1)
    sums = running[:, width:] - running[:, :-width]
    return sums @ sums.T / width
