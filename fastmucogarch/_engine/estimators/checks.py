"""The checks before a fit: they refuse returns that cannot be fitted, and note doubtful ones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.messages import Note, some
from ..._core.returns import Floats, Returns, asset_names

_ROUNDING = 1e-12  # A relative variance below this is rounding error.
_LIKE_PRICES = 0.9  # Of the mean over the root mean square, or of the autocorrelation.
_MOST_INTEREST = 0.05  # Of cash in a step, be it a month in fractions or a day in per cent.
_CLEAR_MEAN = 4.5  # Standard errors, which returns of mean zero exceed once in 150,000 samples.
_LEAST_MEAN = 0.01  # A smaller share of the root mean square adds under 0.01% to the variance.
#: With a larger share of rows of exact zeros, the noise has no Brownian part.
MOST_ZERO_ROWS = 0.05
_MOST_STILL = 0.3  # The share of the rows in which one price stands still,
_MOST_STILL_ROWS = 0.15  # and in which all do. Shares that were quoted in eighths reach 13%.
MOST_VALUES = 2_000_000  # The latest rows that hold this many show any correlation that matters.


class UnusableReturns(ValueError):
    """These returns cannot be fitted, though others could be with the same options."""


class ColumnMoments(NamedTuple):
    """What the basic checks need of d columns. An accumulator, which keeps no rows, has it too.

    Attributes
    ----------
    counts, mean, mean_square, mean_fourth, autocorrelation : ndarray, shape (d,)
    products : ndarray, shape (d, d)
        Any multiple of the mean of g g'.
    """

    names: tuple[str, ...] | None
    counts: NDArray[np.int64]
    mean: Floats
    mean_square: Floats
    mean_fourth: Floats
    autocorrelation: Floats
    products: Floats


def check_moments(moments: ColumnMoments) -> tuple[Note, ...]:
    """Raise for constant, collinear or huge columns and for prices, and note a clear mean."""
    names, sizes = moments.names, np.sqrt(moments.mean_square)
    if (extreme := (sizes > 1e30) | ((sizes > 0) & (sizes < 1e-30))).any():
        raise UnusableReturns(
            f"returns has a root mean square of {sizes[extreme][0]:.3g} in "
            f"{named_columns(names, extreme)}, whose eighth power is out of floating-point range. "
            "Multiply the returns by a constant."
        )
    variance_of_squares = moments.mean_fourth - moments.mean_square**2
    if (constant := variance_of_squares <= _ROUNDING * moments.mean_fourth).any():
        raise UnusableReturns(
            f"returns is constant in {named_columns(names, constant)}: every entry has size "
            f"{sizes[constant][0]:.6g}. Leave out what is constant."
        )
    _require_full_rank(names, moments.products)

    notes = []
    shares = np.abs(moments.mean) / sizes
    like_prices = np.maximum(shares, moments.autocorrelation) > _LIKE_PRICES
    if not like_prices.all():  # Beside returns, a small and steady column is cash.
        like_prices &= sizes > _MOST_INTEREST
    if like_prices.any():
        raise ValueError(
            f"The returns in {named_columns(names, like_prices)} look like prices: they stay near "
            "one level or near their last value. Pass log returns, np.diff(np.log(prices), "
            "axis=0), or use fit_prices."
        )
    has_mean = shares > np.maximum(_LEAST_MEAN, _CLEAR_MEAN / np.sqrt(moments.counts))
    if has_mean.any():
        text = (
            f"The returns in {named_columns(names, has_mean)} have a clear mean, up to "
            f"{shares[has_mean].max():.1%} of their root mean square, and the model's is zero. "
            "Subtract the mean before fitting."
        )
        notes.append(Note("clear_mean", text))
    return tuple(notes)


def unchanged_notes(returns: Returns) -> list[Note]:
    """Note assets whose price often stands still, whether or not their mean has been subtracted.

    A quasi-likelihood grows without bound as the variance of such returns shrinks.
    """
    values = returns.values[:: 1 + returns.values.size // MOST_VALUES]
    seen = ~np.isnan(values)
    # So many unchanged prices hold the median, wherever a subtracted mean has moved them.
    ordered = np.sort(values, axis=0)
    unchanged = values == ordered[seen.sum(axis=0) // 2, np.arange(values.shape[1])]
    still = (unchanged | ~seen).all(axis=1) & seen.any(axis=1)
    remedy = "Sample less often, or use method='gmm'."
    notes = []
    if still.mean() > _MOST_STILL_ROWS and np.nan_to_num(values[still]).any():  # Zeros have a law.
        text = f"No price moves in {still.mean():.0%} of the rows, so variances may be fitted far "
        notes.append(Note("zero_rows", f"{text}too low. {remedy}"))
    shares = unchanged[~still].sum(axis=0) / np.maximum(seen[~still].sum(axis=0), 1)
    for name, share in zip(asset_names(returns.names, len(shares)), shares, strict=True):
        if share > _MOST_STILL:
            text = (
                f"{name} stands still in {share:.0%} of the periods in which another asset moves, "
                f"so its variance may be fitted far too low. {remedy}"
            )
            notes.append(Note("zero_returns", text))
    return notes


def named_columns(names: tuple[str, ...] | None, chosen: NDArray[np.bool_]) -> str:
    """Return what a message calls the chosen columns, such as "columns 'a', 'b'"."""
    labels = [names[i] if names else i for i in np.flatnonzero(chosen).tolist()]
    return f"{'column' if len(labels) == 1 else 'columns'} {some(labels)}"


def autocorrelations(values: Floats) -> Floats:
    """Return each column's autocorrelation at lag 1."""
    centred = np.ascontiguousarray(values.T)  # A sum along a row is far quicker for few columns.
    centred = centred - centred.mean(axis=1, keepdims=True)
    lagged = (centred[:, 1:] * centred[:, :-1]).sum(axis=1)
    return lagged / np.maximum((centred**2).sum(axis=1), 1e-300)


def _require_full_rank(names: tuple[str, ...] | None, products: Floats) -> None:
    sizes = np.sqrt(np.diag(products))
    if not sizes.all():  # An asset may stand still in the complete rows, and move in the others.
        return
    values, vectors = np.linalg.eigh(products / np.outer(sizes, sizes))
    if values[0] < _ROUNDING:
        involved = named_columns(names, np.abs(vectors[:, 0]) > 1e-4)
        raise UnusableReturns(
            f"returns has identical or collinear columns: one of the {involved} is an exact "
            "combination of the rest. Leave one of them out."
        )
