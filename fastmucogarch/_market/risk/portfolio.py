"""A portfolio as users give it: weights on the log returns, or positions in money."""

from collections import Counter
from collections.abc import Mapping
from math import floor, isfinite, log10
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.arguments import finite_array
from ..._core.messages import some

# A judgement. Even crypto-currencies seldom have a deviation of 0.3 in a month, and few daily
# returns in per cent have less.
_LARGEST_DEVIATION = 0.3
# A short position counts as able to lose so many times its size. That is as good as no bound, but
# with none, a short of one dollar would lift the bound on a whole book.
_SHORT_MULTIPLE = 1000.0


class Portfolio(NamedTuple):
    """An amount x of each asset. On a log return r it gains x r, or in money x (exp(r) − 1)."""

    amounts: Floats
    in_money: bool = False
    is_default: bool = False  # Equal weights, since the user gave none.

    @property
    def largest_loss(self) -> float:
        """What the long positions are worth, and far more for the short ones; or infinity."""
        limits = np.maximum(self.amounts, -_SHORT_MULTIPLE * self.amounts)
        return float(limits.sum()) if self.in_money and limits.any() else np.inf

    def without(self, ended: np.ndarray) -> "Portfolio":
        """Leave the assets that have ended out of the default portfolio, and out of no other."""
        return self._replace(amounts=~ended / (~ended).sum()) if self.is_default else self

    def growth(self, returns: Floats) -> Floats:
        """Return the gain of one unit of an asset, for each log return."""
        return np.expm1(returns) if self.in_money else returns

    def assets_that_matter(self, lead_lag: Floats | None) -> Integers:
        """Return the assets that are held, and those that lead another."""
        held = self.amounts != 0
        return np.flatnonzero(held if lead_lag is None else held | lead_lag.any(axis=0))

    def require_fractions(self, std_devs: Floats) -> None:
        """Refuse to revalue returns that seem to be in per cent, given each one's deviation."""
        held = std_devs[self.amounts != 0]
        if self.in_money and len(held) and (typical := np.median(held)) > _LARGEST_DEVIATION:
            raise ValueError(
                f"positions are revalued by exp(return), but the returns have a standard deviation "
                f"of {typical:.3g}, so they seem to be in per cent. Divide them by 100, or fit the "
                "prices."
            )


def as_portfolio(weights: Any, positions: Any, names: tuple[str, ...]) -> Portfolio:
    """Return the portfolio of either argument; with neither, that of equal weights."""
    if weights is not None and positions is not None:
        raise ValueError("Both weights and positions were given; pass one of them.")
    if positions is not None:
        return Portfolio(by_asset("positions", positions, names, partial=True), in_money=True)
    if weights is not None:
        return Portfolio(by_asset("weights", weights, names, partial=True))
    return Portfolio(np.full(len(names), 1 / len(names)), is_default=True)


def by_asset(what: str, values: Any, names: tuple[str, ...], partial: bool = False) -> Floats:
    """Return a number for each asset, from a sequence, a mapping or a Series.

    Case is ignored, unless it alone tells assets apart. With `partial`, an asset that is not named
    gets 0.
    """
    if isinstance(values, Mapping) or hasattr(values, "iloc"):
        folded = Counter(name.casefold() for name in names)
        spelling = {name.casefold(): name for name in names if folded[name.casefold()] == 1}
        given = [spelling.get(str(name).casefold(), str(name)) for name, _ in values.items()]
        named = dict(zip(given, (value for _, value in values.items()), strict=True))
        if unknown := [name for name in named if name not in names]:
            raise ValueError(f"{what} names {some(unknown)}, but the assets are {some(names)}.")
        if len(named) < len(given):
            twice = (name for name in named if given.count(name) > 1)
            raise ValueError(f"{what} names {some(twice)} more than once; add up each one's rows.")
        if (absent := [name for name in names if name not in named]) and not (partial and named):
            raise ValueError(f"{what} names all but {some(absent)}; give those a number too, or 0.")
        values = [named.get(name, 0) for name in names]
    vector = np.atleast_1d(finite_array(what, values))
    if vector.shape != (len(names),):
        raise ValueError(f"{what} has shape {vector.shape}; pass {len(names)}, one for each asset.")
    return vector


def show_money(amount: float, beside: float | None = None) -> str:
    """Write an amount as 1,234,568 or 12.35. One `beside` it may set the decimals for both."""
    size = abs(amount if beside is None else beside)
    if size >= 1000 or size == 0 or not isfinite(size):
        return f"{amount:z,.0f}"
    return f"{amount:z,.{max(2, 2 - floor(log10(size)))}f}"
