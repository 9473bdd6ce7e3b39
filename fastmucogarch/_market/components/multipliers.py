"""Multipliers of each asset's variance and of the market's, on top of the component model.

All assets share the components' weights, so the components cannot follow one asset whose level of
volatility shifts. With x the component model's return and V the filter's volatility for its step,
the return is g = T x, whose covariance is proportional to

    T V T' = D [ V + (f − 1) V v v'V / v'V v ] D,    T = D [ I + (√f − 1) V v v' / v'V v ]

Here D = diag(√h_i), and v is the market portfolio. Each multiplier m, an h_i or f, has up to two
terms. After a step whose standardised return, the asset's or the market's, is u:

    m = 1 + Σ_j w_j (e_j − 1),    e_j ← e_j + b_j [ (1 − γ_j sign u) m ψ(u²) − e_j ]

where b_j = 1 − exp(−decay_j Δ), and ψ damps large squares. The averages e start at 1.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.components import records
from fastmucogarch_kernels.components.records import RATE, TERMS, WEIGHT
from fastmucogarch_kernels.options import Floats, Integers

if TYPE_CHECKING:
    import pandas as pd

from ..._core.arguments import finite_array

#: A term's numbers, in the order of the last axis of `Multipliers.table`.
TERM_FIELDS = ("decay", "weight", "leverage")
TERM_NAMES = ("fast", "slow")


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The multipliers' checked parameters.

    Attributes
    ----------
    table : ndarray, shape (d + 1, 2, 3)
        For each asset and then the market, `TERM_FIELDS` of the fast term and of the slow one.
    market : ndarray, shape (d,)
        The weights v of the market portfolio.
    """

    table: Floats
    market: Floats

    def __post_init__(self) -> None:
        table = finite_array("The multipliers' table", self.table).copy()
        market = finite_array("The multipliers' market", self.market).copy()
        if market.ndim != 1 or table.shape != (len(market) + 1, TERMS, 3):
            raise ValueError(
                f"The multipliers' table has shape {table.shape} and their market {market.shape}; "
                f"for d assets they must have (d + 1, {TERMS}, 3) and (d,)."
            )
        decay, weight, leverage = table.T
        if decay.min() <= 0 or weight.min() < 0 or weight.sum(axis=0).max() >= 1:
            raise ValueError(
                "The multipliers need decays above 0, and weights of at least 0 that add up to "
                "less than 1 for each asset."
            )
        if np.abs(leverage).max() > 1 or not market.any():
            raise ValueError("The multipliers need leverages from −1 to 1, and a market not all 0.")
        table.flags.writeable = market.flags.writeable = False
        vars(self).update(table=table, market=market)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Multipliers) and self.to_document() == other.to_document()

    def __hash__(self) -> int:
        return hash(self.table.tobytes())

    def __reduce__(self) -> tuple[Any, ...]:
        # Through __init__, because arrays come back from a pickle writable.
        return type(self), (self.table, self.market)

    def __repr__(self) -> str:
        return f"<multipliers of {len(self.market)} assets and the market>"

    def to_frame(self, names: tuple[str, ...]) -> "pd.DataFrame":
        """Return the table with a row for each of the assets, and a last for the market."""
        import pandas as pd

        columns = [f"{term}_{field}" for term in TERM_NAMES for field in TERM_FIELDS]
        return pd.DataFrame(
            self.table.reshape(len(names) + 1, -1), [*names, "market"], columns, copy=True
        )

    def to_document(self) -> dict[str, Any]:
        """Return the arguments of this class as lists, for JSON."""
        return {"table": self.table.tolist(), "market": self.market.tolist()}

    def of(self, assets: Integers) -> "Multipliers":
        """Return the multipliers of some of the assets, and the market's."""
        return Multipliers(self.table[np.append(assets, -1)], self.market[assets])

    def widened(self, assets: Integers, d: int) -> "Multipliers":
        """Return multipliers for d assets: these for `assets`, and a constant 1 for the others."""
        table, market = np.zeros((d + 1, TERMS, 3)), np.zeros(d)
        table[..., RATE] = self.table[0, :, RATE]  # With no weight, any decay will do.
        table[np.append(assets, -1)] = self.table
        market[assets] = self.market
        return Multipliers(table, market)

    @classmethod
    def from_step(cls, table: Floats, market: Floats, delta: float) -> "Multipliers":
        """Return the multipliers of which `per_step` gives this table."""
        table = table.copy()
        table[..., RATE] = -np.log1p(-table[..., RATE]) / delta
        return cls(table, market)

    def per_step(self, delta: float) -> records.Multipliers:
        """Return the filter's coefficients for steps of length delta."""
        table = self.table.copy()
        table[..., RATE] = -np.expm1(-table[..., RATE] * delta)
        return records.Multipliers(table, self.market.copy())


def first_averages(d: int) -> Floats:
    """Return the averages e at the start, (d + 1, 2)."""
    return np.ones((d + 1, TERMS))


def mean_step(table: Floats) -> Floats:
    """Return the (d + 1, 2, 2) matrices that take the means of e − 1 over one step.

    `table` is per step. Leverage drops out of the mean, and ψ(u²) is taken to have the mean 1.
    """
    rate, weight = table[..., RATE], table[..., WEIGHT]
    return np.eye(TERMS) + rate[:, :, None] * (weight[:, None, :] - np.eye(TERMS))


def multiply_covariances(market: Floats, levels: Floats, covariances: Floats) -> None:
    """Turn (h, d, d) covariances of x into those of g, in place, given the multipliers."""
    with_market = covariances @ market
    excess = (levels[:, -1] - 1) / (with_market @ market)
    roots = np.sqrt(levels[:, :-1])
    # Each product is formed so that the result is exactly symmetric.
    covariances += excess[:, None, None] * (with_market[:, :, None] * with_market[:, None, :])
    covariances *= roots[:, :, None] * roots[:, None, :]


def slowest_rate(table: Floats) -> float:
    """Return the least rate per step at which a multiplier's mean returns to 1."""
    return float(1 - np.linalg.eigvals(mean_step(table)).real.max())


def weight_of_start(table: Floats, steps: int) -> float:
    """Return the median share of the first averages in an asset's multiplier, after some steps."""
    rate, weight = table[:-1, :, RATE], table[:-1, :, WEIGHT]
    return float(np.median((weight * (1 - rate) ** steps).sum(axis=1)))
