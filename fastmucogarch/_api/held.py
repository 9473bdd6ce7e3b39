"""The data that a result keeps, for its tests, plots and filter."""

from typing import Any

from .._data.returns import Returns, as_returns
from .._data.snapshot import Snapshot
from .._statistics.accumulator import MomentAccumulator, Totals

Held = Snapshot | Totals


def hold(returns: Any) -> Held:
    """Return what a user passed, in a form that later changes to it do not reach."""
    if isinstance(returns, MomentAccumulator):
        return returns._snapshot()
    return Snapshot(as_returns(returns))


def contents(held: Held) -> Returns | Totals:
    """Return the data as an estimator takes them."""
    return held.returns() if isinstance(held, Snapshot) else held
