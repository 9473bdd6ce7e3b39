"""A stretch of steps with the filter's state before it, from which all predictions follow."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.observations import Observations
from .._models.engine import Engine, PriceState

#: The latest steps, whose residuals give the tail of a one-step forecast.
RECENT_STEPS = 10_000
_SHORT = 64  # This many stretches in a row, each shorter than this, are merged.
_BLOCK_FLOATS = 2**20


class Stretch(NamedTuple):
    """Consecutive steps."""

    state: PriceState
    observations: Observations
    #: (n, d): each step's own return less its mean; NaN unless both its ends have a price.
    surprises: Floats


def predictions(engine: Engine, stretch: Stretch) -> Iterator[tuple[Floats, Floats]]:
    """Yield the surprises and their predicted covariances a block at a time, in little memory."""
    (n, d), state = stretch.surprises.shape, stretch.state
    length = max(1, _BLOCK_FLOATS // (d * d))
    for first in range(0, max(n, 1), length):
        part = stretch.observations.rows(first, first + length)
        covariance = np.empty((len(part.moves), d, d))
        _, state = engine.advance_prices(part, state, covariance)
        yield stretch.surprises[first : first + length], covariance


def extended(recent: tuple[Stretch, ...], new: Stretch) -> tuple[Stretch, ...]:
    """Return few stretches that hold the latest `RECENT_STEPS`, in time that does not grow."""
    recent = (*recent, new)
    if len(new.surprises) < _SHORT:
        if len(recent) < _SHORT or any(len(part.surprises) >= _SHORT for part in recent[-_SHORT:]):
            return recent
        recent = (*recent[:-_SHORT], _merged(recent[-_SHORT:]))
    from_the_end = np.cumsum([len(part.surprises) for part in reversed(recent)])
    return recent[-1 - int(from_the_end.searchsorted(RECENT_STEPS)) :]


def _merged(parts: tuple[Stretch, ...]) -> Stretch:
    moves, scales, first_rows, names = zip(*(part.observations for part in parts), strict=True)
    starts = np.cumsum([0, *map(len, moves[:-1])])[:, None]
    # An asset's first price is in the last part that did not have it before its first row.
    firsts = np.where(np.array(first_rows) >= 0, first_rows + starts, -1).max(axis=0)
    joined = None if scales[0] is None else np.concatenate(scales)
    observations = Observations(np.concatenate(moves), joined, firsts, names[0])
    return Stretch(parts[0].state, observations, np.concatenate([part.surprises for part in parts]))


def whitened(returns: Floats, covariance: Floats) -> Floats:
    """Return H^(−½) g, with the symmetric root, on the returns that are not NaN."""
    seen = ~np.isnan(returns)
    if not seen.all():
        # Cut off from the others, an asset that is not seen has no part in their root.
        linked = (seen[:, :, None] & seen[:, None, :]) | np.eye(seen.shape[1], dtype=bool)
        covariance, returns = covariance * linked, np.nan_to_num(returns)
    values, vectors = np.linalg.eigh(covariance)
    turned = np.einsum("tij,ti->tj", vectors, returns)
    return np.where(seen, np.einsum("tij,tj->ti", vectors, turned / np.sqrt(values)), np.nan)


def portfolio_residuals(surprises: Floats, covariance: Floats, weights: Floats) -> Floats:
    """Return a portfolio's surprises over their predicted standard deviations; NaN if unseen."""
    held = weights != 0
    with np.errstate(invalid="ignore"):  # With no weight at all, there is no residual.
        return (surprises[:, held] * weights[held]).sum(axis=1) / std_devs(covariance, weights)


def std_devs(covariance: Floats, weights: Floats) -> Floats:
    """Return a portfolio's standard deviation under each of (n, d, d) covariances."""
    return np.sqrt(((covariance * weights).sum(axis=2) * weights).sum(axis=1))


def recent_residuals(engine: Engine, recent: tuple[Stretch, ...], weights: Floats) -> Floats:
    """Return the portfolio's residuals in the latest `RECENT_STEPS`."""
    parts = [
        portfolio_residuals(*block, weights)
        for stretch in recent
        for block in predictions(engine, stretch)
    ]
    return np.concatenate([np.empty(0), *parts])[-RECENT_STEPS:]
