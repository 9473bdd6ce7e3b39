"""The forecasts that a backtest sets beside the model's: simple benchmarks, and the user's own.

The benchmarks are a constant covariance and moving averages. They are given the model's means,
lead-lag mean and seasonal factors, so that only the dynamics are compared.
"""

from collections.abc import Iterator, Mapping
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats, Integers

from ..._core.arguments import real_array
from ..._core.messages import Note, some
from ..prices.lead_lag import total_covariance
from ..prices.prices import Prices
from .schedule import History, show_label
from .scores import cholesky_or_nan

#: RiskMetrics' decay for daily returns, and a slow one, which suits many assets better.
DECAYS = (0.94, 0.99)
#: The forecasters that every backtest has.
NAMES = ("model", "constant", *(f"EWMA {decay}" for decay in DECAYS))
_WARM_UP = 1000  # Older returns have a weight of under 0.00005 in all.
_FRAME = "indexed by (time, asset) with a column for each asset, as DataFrame.rolling().cov() is"
# An honest forecast's changes are uncorrelated with the coming surprise; one that peeks has 0.5.
_PEEKING = 0.25


def benchmark_forecasts(constant: Floats, past: Floats, later: Floats) -> Iterator[Floats]:
    """Yield the covariances by each benchmark of every later return, from those before it.

    The returns have mean zero and no seasons. The averages start at `constant`.
    """
    yield np.broadcast_to(constant, (len(later), *constant.shape))
    for decay in DECAYS:
        first = _warmed_up(constant, past, decay)
        yield np.array(list(accumulate(later[:-1], partial(_updated, decay=decay), initial=first)))


def _warmed_up(average: Floats, past: Floats, decay: float) -> Floats:
    past = past[-_WARM_UP:]
    if np.isnan(past).any():
        return reduce(partial(_updated, decay=decay), past, average)
    weights = (1 - decay) * decay ** np.arange(len(past))[::-1]
    return decay ** len(past) * average + (past.T * weights) @ past


def _updated(average: Floats, row: Floats, decay: float) -> Floats:
    seen = ~np.isnan(row)
    if seen.all():
        return decay * average + (1 - decay) * np.outer(row, row)
    if not seen.any():
        return average
    # Take the mean of the outer product given the returns that were seen, which keeps the
    # average positive definite and draws no correlation towards zero.
    coefficients = np.linalg.lstsq(average[np.ix_(seen, seen)], average[seen], rcond=None)[0]
    expected = row[seen] @ coefficients
    product = np.outer(expected, expected) + average - average[:, seen] @ coefficients
    return decay * average + (1 - decay) * (product + product.T) / 2


def over_periods(of_step: Floats, scales: Floats, horizon: int, lead_lag: Floats | None) -> Floats:
    """Return the covariances of periods, (count, d, d), given those of their first steps.

    `scales` holds the square roots of the seasonal factors, from the first period's first step on.
    """
    steps = (scales[ahead : ahead + len(of_step)] for ahead in reversed(range(horizon)))
    factors = (step[:, :, None] * step[:, None, :] for step in steps)
    if lead_lag is None:
        return of_step * total_covariance(None, factors)
    return total_covariance(lead_lag, (of_step * each for each in factors))


def checked_forecasts(
    compare: Any, history: History, start: int, horizon: int
) -> dict[str, pd.DataFrame]:
    """Return the forecasts by name, each matrix as a row that is labelled by its period's end.

    Each must cover all the periods from row `start` on.
    """
    if compare is None:
        return {}
    named = compare if isinstance(compare, Mapping) else {"compare": compare}
    ends = history.step_ends(start)[horizon - 1 :]
    ends, checked = ends[ends >= 0], dict[str, pd.DataFrame]()
    for key, forecasts in named.items():
        if str(key) in (*NAMES, *checked):
            raise ValueError(f"compare has the name {key!r}, which is taken; choose another.")
        what = f"compare[{key!r}]" if named is compare else "compare"
        read = _from_frame if isinstance(forecasts, pd.DataFrame) else _from_array
        covariance = read(what, forecasts, history, ends)
        _require_covariances(what, covariance, history.index[ends])
        checked[str(key)] = pd.DataFrame(covariance.reshape(len(ends), -1), ends)
    return checked


def _from_array(what: str, forecasts: Any, history: History, ends: Integers) -> Floats:
    array, n, d = real_array(what, forecasts), len(history.index), len(history.names)
    if array.shape == (len(ends), d, d):
        return array.copy()
    # Prices have one row more than their returns.
    of_returns = array.shape == (n - 1, d, d) and isinstance(history.data, Prices)
    if array.shape == (n, d, d) or of_returns:
        return array[ends - n]
    raise ValueError(
        f"{what} has shape {array.shape}; pass shape {(len(ends), d, d)}, with a covariance for "
        f"each period tested, or {(n, d, d)}, with one for each row of data, or a DataFrame "
        f"{_FRAME}."
    )


def _from_frame(what: str, frame: pd.DataFrame, history: History, ends: Integers) -> Floats:
    names, times = list(history.names), history.index[ends]
    if frame.index.nlevels != 2 or frame.index.has_duplicates:
        raise ValueError(f"{what} is not {_FRAME}, each pair once; pass it in that form.")
    if times.has_duplicates:
        raise ValueError(f"The rows of data repeat a label, so pass {what} as an array.")
    frame = frame.rename(columns=str).rename(index=str, level=1)
    for labels in (frame.columns, frame.index.unique(level=1)):
        if wrong := [name for name in names if list(labels).count(name) != 1]:
            raise ValueError(
                f"{what} lacks or repeats the asset {some(wrong)}; it has {some(list(labels))}. "
                f"Pass a DataFrame {_FRAME}."
            )
    given = frame.index.unique(level=0)
    if len(absent := times[given.get_indexer(times) < 0]):
        span = f"{given[0]} to {given[-1]}" if len(given) else "none"
        raise ValueError(
            f"{what} lacks {len(absent):,} of the {len(times):,} dates tested, the first "
            f"{show_label(absent[0])}; its own are {span}. Label each forecast with the time at "
            "which its period ends, in the time zone of data, or pass a later start."
        )
    values = frame.reindex(pd.MultiIndex.from_product([times, names]))[names]
    return real_array(what, values).reshape(len(times), len(names), len(names))


def _require_covariances(what: str, covariance: Floats, times: pd.Index) -> None:
    def require(good: Any, fault: str, remedy: str) -> None:
        if not good.all():
            raise ValueError(
                f"{what} is not {fault} in {(~good).sum():,} of the {len(good):,} periods tested, "
                f"first at {show_label(times[good.argmin()])}. {remedy}"
            )

    finite = np.isfinite(covariance).all(axis=(1, 2))
    require(finite, "finite", "Forecast every period, or pass a later start.")
    asymmetry = np.abs(covariance - covariance.transpose(0, 2, 1)).max(axis=(1, 2))
    symmetric = asymmetry <= 1e-6 * np.abs(covariance).max(axis=(1, 2))
    require(symmetric, "symmetric", "Pass covariance matrices.")
    definite = ~np.isnan(cholesky_or_nan(covariance)[:, 0, 0])
    require(definite, "positive definite", "Estimate it from more rows, or shrink it.")


def misuse_notes(name: str, covariance: Floats, model: Floats, innovations: Floats) -> list[Note]:
    """Return warnings for forecasts that seem to be in another unit, or to know their outcome."""
    theirs, ours = (np.diagonal(each, axis1=1, axis2=2) for each in (covariance, model))
    known = np.isfinite(theirs / ours)
    if not known.any():
        return []
    notes = []
    ratio = float(np.median((theirs / ours)[known]))
    if not 0.2 < ratio < 5:
        text = (
            f"The variances of {name!r} are about {ratio:.3g} times the model's. They must be "
            "those of a whole period's return, in the square of the returns' unit: fractions, if "
            "the data are prices."
        )
        notes.append(Note("compared_unit", text))
    changes, sizes = np.diff(np.log(theirs), axis=0), (innovations**2 / ours)[1:]
    pairs = np.isfinite(changes) & np.isfinite(sizes)
    if pairs.sum() > 200 and np.ptp(changes[pairs]) > 0 and np.ptp(sizes[pairs]) > 0:
        # By ranks, so that one crash cannot raise the alarm.
        ranks = pd.DataFrame({"change": changes[pairs], "size": sizes[pairs]})
        if ranks.corr("spearman").iloc[0, 1] > _PEEKING:
            text = (
                f"The forecasts of {name!r} rise with the very return that they forecast, so they "
                "seem to include it. Move them later by the horizon, as with "
                "returns.shift(1).rolling(250).cov()."
            )
            notes.append(Note("compared_peeks", text))
    return notes
