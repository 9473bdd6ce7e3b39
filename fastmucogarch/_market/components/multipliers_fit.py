"""The multipliers' part of a point of the search, with its prior; and the market portfolio.

Each multiplier's numbers are free coordinates: the logs of its decays per step, the logs of its
weights over what they leave of 1, and the inverse hyperbolic tangents of its leverages. A point
holds those of the market and the assets' mean, and then each asset's departure from that mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastmucogarch_kernels.components.records import RATE, TILT, WEIGHT
from fastmucogarch_kernels.options import Floats

from ..._core.returns import Returns

_FARTHEST = 15.0  # A start's coordinates are moved to within this of zero.
_OFF = -np.inf  # The coordinate of a weight of zero.
#: The normal prior, with a row for the fast term and one for the slow, was chosen on 60 groups of
#: daily returns. At its centre an asset has decays of 0.22 and 0.014 a step and weights of 0.18 and
#: 0.58; the market has a decay of 0.067 and a weight of 0.45.
_ASSET_CENTRE = np.array([[-1.5, -0.25, 0.35], [-4.3, 0.9, 0.15]])
_MARKET_CENTRE = np.array([[-2.7, -0.2, 1.2], [-4.3, _OFF, 0.0]])
#: The standard deviations of the assets' mean, of an asset about that mean, and of the market.
#: Zero holds a number still.
_MEAN_SPREAD = np.array([[0.3, 0.3, 0.2], [0.3, 0.3, 0.3]])
_ASSET_SPREAD = np.array([[0.18, 0.25, 0.2], [0.18, 0.25, 0.15]])
_MARKET_SPREAD = np.array([[0.4, 0.6, 0.6], [0.0, 0.0, 0.0]])


@dataclass(frozen=True, eq=False)
class MultiplierCoordinates:
    """The layout of the multipliers' numbers."""

    dim: int
    #: The number of assets with numbers of their own: all, or 0 if they share the mean.
    distinct: int
    leverage: bool

    @cached_property
    def _free_in_asset(self) -> np.ndarray:
        free = (_MEAN_SPREAD > 0) & [True, True, self.leverage]
        # Among many shares a slow leverage ranks them by their past returns. That hardly lowered
        # the loss, and it raised the risk of the minimum-variance portfolio.
        free[-1, TILT] &= bool(self.distinct)
        return free

    @cached_property
    def _free_in_market(self) -> np.ndarray:
        return (_MARKET_SPREAD > 0) & [True, True, self.leverage]

    @cached_property
    def width(self) -> int:
        """The number of free coordinates of an asset."""
        return int(self._free_in_asset.sum())

    @cached_property
    def shared(self) -> int:
        """The number of coordinates before the departures."""
        return int(self._free_in_market.sum()) + self.width

    def _joined(self, market: Floats, mean: Floats, departures: Floats) -> Floats:
        each = np.broadcast_to(departures, (self.distinct, *mean.shape))[:, self._free_in_asset]
        return np.concatenate(
            [market[self._free_in_market], mean[self._free_in_asset], each.ravel()]
        )

    @cached_property
    def centre(self) -> Floats:
        """The prior's mean."""
        return self._joined(_MARKET_CENTRE, _ASSET_CENTRE, np.zeros(()))

    @cached_property
    def spread(self) -> Floats:
        """The prior's standard deviations. The assets' mean includes that of their departures."""
        mean = np.sqrt(_MEAN_SPREAD**2 + _ASSET_SPREAD**2 / max(self.distinct, 1))
        return self._joined(_MARKET_SPREAD, mean, _ASSET_SPREAD)

    @cached_property
    def is_shared_weight(self) -> np.ndarray:
        """Whether each coordinate is a weight of the market or of the assets' mean."""
        weights = np.broadcast_to(np.arange(3) == WEIGHT, _ASSET_CENTRE.shape)
        return self._joined(weights, weights, np.zeros(())) > 0

    def encode(self, table: Floats | None) -> Floats:
        """Return the coordinates of a table of the filter; for None, the prior's centre."""
        if table is None:
            return self.centre
        rate, weight, tilt = np.moveaxis(table, -1, 0)
        with np.errstate(divide="ignore"):  # A weight may be zero, and a leverage 1.
            log_odds = np.log(weight / (1 - weight.sum(axis=1, keepdims=True)))
            free = np.stack([np.log(-np.log1p(-rate)), log_odds, np.arctanh(tilt)], axis=-1)
        free = np.clip(free, -_FARTHEST, _FARTHEST)
        mean = free[:-1].mean(axis=0)
        return self._joined(free[-1], mean, (free[:-1] - mean)[: self.distinct])

    def decode(self, numbers: Floats) -> Floats:
        """Return the filter's table for the assets and the market, (d + 1, 2, 3)."""
        d = self.dim
        market, mean, departures = np.split(numbers, [self.shared - self.width, self.shared])
        if self.distinct:
            departures = departures.reshape(d, -1)
            mean = mean + departures - departures.mean(axis=0)
        free = np.empty((d + 1, *_ASSET_CENTRE.shape))
        free[:-1], free[-1] = _ASSET_CENTRE, _MARKET_CENTRE
        free[..., TILT] = 0.0  # Unless it is free.
        free[:-1, self._free_in_asset] = mean
        free[-1, self._free_in_market] = market

        table, odds = np.empty_like(free), np.exp(free[..., WEIGHT])
        table[..., RATE] = -np.expm1(-np.exp(free[..., RATE]))
        table[..., WEIGHT] = odds / (1 + odds.sum(axis=1, keepdims=True))
        table[..., TILT] = np.tanh(free[..., TILT])
        return table

    def pull_back(self, table: Floats, grad_table: Floats) -> Floats:
        """Turn derivatives in the table into those in the coordinates."""
        rate, weight, tilt = np.moveaxis(table, -1, 0)
        grad = np.empty_like(table)
        grad[..., RATE] = -grad_table[..., RATE] * (1 - rate) * np.log1p(-rate)
        along = weight * grad_table[..., WEIGHT]
        grad[..., WEIGHT] = along - weight * along.sum(axis=1, keepdims=True)
        grad[..., TILT] = grad_table[..., TILT] * (1 - tilt**2)
        assets = grad[:-1]
        departures = (assets - assets.mean(axis=0))[: self.distinct]
        return self._joined(grad[-1], assets.sum(axis=0), departures)


def market_portfolio(correlation: Floats, scaled: Returns) -> Floats:
    """Return the leading eigenvector of the correlations, in the direction whose falls matter.

    That is the direction that is long in the assets. If it is long in some and short in others, as
    for shares and bonds, the data decide: its falls must come before the larger moves.
    """
    # A contiguous copy: for a view of the column, Numba would compile the filter a second time.
    vector = np.linalg.eigh(correlation)[1][:, -1].copy()
    returns = np.nan_to_num(scaled.deseasonalised()) @ vector
    sizes = np.abs(returns)
    products = -returns[:-1] * (sizes[1:] - sizes.mean())
    t_ratio = products.sum() / (np.linalg.norm(products) or 1.0)
    longness = vector.sum() / np.abs(vector).sum()
    # All long outweighs a t-ratio of 4.
    return vector if 4 * longness + t_ratio >= 0 else -vector
