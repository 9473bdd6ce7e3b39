"""A stretch of steps with the filter's state before it, from which all predictions follow."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.observations import Observations
from .._models.engine import Engine, PriceState

#: The latest steps, whose residuals give the tail of a one-step forecast.
RECENT_STEPS = 10_000
_LONGEST_MERGED = 256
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
    # Merging equals, as a binary counter carries, copies each row only a few times.
    while recent and len(recent[-1].surprises) <= len(new.surprises) <= _LONGEST_MERGED:
        recent, new = recent[:-1], _merged(recent[-1], new)
    later = len(new.surprises) + sum(len(stretch.surprises) for stretch in recent[1:])
    return (*(recent[1:] if later >= RECENT_STEPS else recent), new)


def _merged(early: Stretch, late: Stretch) -> Stretch:
    a, b = early.observations, late.observations
    observations = Observations(
        np.concatenate([a.moves, b.moves]),
        None if a.scales is None or b.scales is None else np.concatenate([a.scales, b.scales]),
        np.where(b.first_rows >= 0, b.first_rows + len(a.moves), a.first_rows),
        a.names,
    )
    return Stretch(early.state, observations, np.concatenate([early.surprises, late.surprises]))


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
