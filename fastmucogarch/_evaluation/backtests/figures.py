"""What a backtest's figures show."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._data.ordering import times_of
from ..._plotting.backtests import draw_losses, draw_many, draw_risk, stacked
from .findings import percent
from .record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panel = Callable[[Any, Any], None]


class Panels(NamedTuple):
    """The panels of a backtest, by topic."""

    risk: list[Panel]
    losses: list[Panel]
    covariances: list[Panel]


def standard_deviations(record: Record) -> Floats:
    """Return each asset's forecast standard deviation in each period, (n, d)."""
    return np.sqrt(np.diagonal(record.periods.covariance, axis1=1, axis2=2))


def panels(record: Record) -> Panels:
    periods, names = record.periods, record.plan.history.names
    scale, unit = (1, "") if record.steps_per_year is None else (100, ", %")
    risk = partial(
        draw_risk,
        returns=scale * record.portfolio_return,
        value_at_risk=scale * periods.value_at_risk,
        level=percent(record.plan.level),
        unit=unit,
    )
    with np.errstate(invalid="ignore"):  # Both losses may be infinite.
        excess = periods.losses[:, 1:] - periods.losses[:, :1]
    losses = partial(draw_losses, excess=excess, names=record.forecasters[1:])

    sizes, (scale_of_sizes, unit) = standard_deviations(record), record.volatility_scale
    values, label = scale_of_sizes * sizes, f"volatility, {unit}"
    covariances: list[Panel] = [partial(draw_many, values=values, names=names, label=label)]
    if len(names) > 1:
        i, j = np.triu_indices(len(names), 1)
        values = periods.covariance[:, i, j] / (sizes[:, i] * sizes[:, j])
        pairs = [f"{names[a]}, {names[b]}" for a, b in zip(i, j, strict=True)]
        covariances.append(partial(draw_many, values=values, names=pairs, label="correlation"))
    return Panels([risk], [losses], covariances)


def figure(record: Record, some: Sequence[Panel]) -> "Figure":
    """Draw panels against the periods' times, or else their rows."""
    times = times_of(record.index)
    if times is None:
        return stacked(record.periods.ends, "row", some)
    return stacked(times.tz_localize(None).to_numpy(), "", some)
