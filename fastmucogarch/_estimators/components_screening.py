"""Looks at the data before a fit: refuses what cannot be fitted, and warns of what looks wrong."""

from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.returns import Returns, as_returns, require_finite
from .._models.components import require_few_assets
from .screening import UnusableReturns

FEWEST_RETURNS = 20
_MOST_NAMED = 6


def checked_returns(data: Any) -> Returns:
    """Convert the data. Only the returns of prices may have gaps."""
    returns = as_returns(data)
    if returns.spans is None:
        require_finite(returns.values)
    return returns


def column_labels(data: Returns) -> list[str]:
    """Return what messages call each asset."""
    return [f"column {name!r}" for name in data.names or range(data.values.shape[1])]


def listed(labels: list[str]) -> str:
    """Join labels, of which only the first few are given."""
    if len(labels) > _MOST_NAMED:
        labels = [*labels[:_MOST_NAMED], f"{len(labels) - _MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))


def screen(data: Returns) -> tuple[str, ...]:
    """Raise for unusable data; return warnings about doubtful ones."""
    (n, d), labels = data.values.shape, column_labels(data)
    require_few_assets("returns", d)
    if n < FEWEST_RETURNS:
        raise ValueError(
            f"returns has {n} rows, too few to fit. Pass at least {FEWEST_RETURNS}; a useful fit "
            "takes a thousand."
        )
    if n <= d:
        raise ValueError(
            f"returns has {n} rows of {d} assets, too few for their long-run covariance. Pass "
            "more rows than assets: a longer history, or fewer assets."
        )
    columns = [column[~np.isnan(column)] for column in data.values.T]
    for label, column in zip(labels, columns, strict=True):
        _check_column(label, column)
    _check_rank(data, labels)
    return _level_notes(labels, columns)


def _check_column(label: str, column: Floats) -> None:
    if len(column) < FEWEST_RETURNS:
        raise UnusableReturns(
            f"There are too few prices in {label}: they give {len(column)} returns, and a fit "
            f"takes at least {FEWEST_RETURNS}. Leave that column out, or pass a longer history."
        )
    sizes = np.abs(column)
    if sizes.max() - sizes.min() <= 1e-12 * sizes.max():
        raise UnusableReturns(
            f"returns is constant in {label}: every entry has size {sizes[0]:.6g}. "
            "Leave that column out."
        )
    if not 1e-30 < sizes.max() < 1e30:
        raise UnusableReturns(
            f"The largest return in {label} has size {sizes.max():.3g}, whose powers leave the "
            "floating-point range. Multiply the returns by a constant."
        )


def _check_rank(data: Returns, labels: list[str]) -> None:
    """Refuse an exact linear relation among the moves between the rows that have every price."""
    rows, full = data.values, ~np.isnan(data.values).any(axis=1)
    if not full.all():
        if full.sum() < 2 * len(labels) + FEWEST_RETURNS:
            return
        rows = np.diff(np.nancumsum(rows, axis=0)[full], axis=0)
    second = rows.T @ rows
    size = np.sqrt(np.diag(second))
    if not size.all():  # An asset may stand still over these rows, and move in the others.
        return
    values, vectors = np.linalg.eigh(second / np.outer(size, size))
    if values[0] < 1e-12:
        involved = [
            x for x, weight in zip(labels, vectors[:, 0], strict=True) if abs(weight) > 1e-4
        ]
        raise UnusableReturns(
            f"returns has identical or collinear columns: one of {listed(involved)} is an exact "
            "combination of the rest. Leave one of them out."
        )


def _level_notes(labels: list[str], columns: list[Floats]) -> tuple[str, ...]:
    like_prices, with_mean, largest = [], [], 0.0
    for label, column in zip(labels, columns, strict=True):
        share = abs(column.mean()) / np.sqrt(column @ column / len(column))
        centred = column - column.mean()
        if share > 0.9 or centred[1:] @ centred[:-1] > 0.9 * (centred @ centred):
            like_prices.append(label)
        elif share > max(0.01, 4.5 / np.sqrt(len(column))):
            with_mean.append(label)
            largest = max(largest, share)
    notes = []
    if like_prices:
        notes.append(
            f"The returns in {listed(like_prices)} look like prices: they stay near one level or "
            "near their last value. Pass log returns, np.diff(np.log(prices), axis=0), or use "
            "fit_prices."
        )
    if with_mean:
        notes.append(
            f"The returns in {listed(with_mean)} have a clear mean, up to {largest:.1%} of their "
            "root mean square, and the model's is zero. Subtract the mean before fitting."
        )
    return tuple(notes)
