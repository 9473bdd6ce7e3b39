"""Matches new data to a model: columns by name, and units by size."""

from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._runtime.cautions import announce
from .returns import Returns, as_returns, asset_names

# Limits on the median size of the returns over the model's root mean square, which is about 0.6
# in the right unit, and 60 or 0.006 if per cent and fractions are mixed up.
_TOO_LARGE, _TOO_SMALL = 12.0, 0.04
_FEWEST_TO_BE_SMALL = 5  # One or two returns can be tiny by chance.
_ROWS_LOOKED_AT = 1000


class Assets(NamedTuple):
    """What a model knows of the returns that it was fitted to."""

    names: tuple[str, ...] | None = None
    root_mean_squares: Floats | None = None
    #: Whether one-step risk takes its tail from the residuals, rather than from the noise.
    empirical_tails: bool = False


def column_order(found: tuple[str, ...], wanted: tuple[str, ...]) -> list[int] | None:
    """Return the place in `found` of each wanted name; None to take the columns as they come."""
    if found == wanted:
        return None
    if len(set(wanted)) == len(wanted) and all(found.count(name) == 1 for name in wanted):
        if others := [name for name in found if name not in wanted]:
            announce([f"The model has no asset for the columns {others}; they were left out."])
        return [found.index(name) for name in wanted]
    misplaced = any(new != old and new in wanted for new, old in zip(found, wanted, strict=False))
    if misplaced or len(found) != len(wanted):
        raise ValueError(
            f"The data have the columns {list(found)}, but the model's assets are {list(wanted)}. "
            "Pass one column for each asset, under its name."
        )
    announce(
        [
            f"The data have the columns {list(found)}, but the model's assets are {list(wanted)}. "
            "They were taken in that order; rename them to match by name."
        ]
    )
    return None


def matched_returns(returns: Any, dim: int, names: tuple[str, ...] | None) -> Returns:
    """Return the returns in the order of a model's assets, whose names unnamed ones take."""
    if isinstance(returns, Returns):  # Matched already.
        return returns
    if names is not None and hasattr(returns, "columns") and hasattr(returns, "iloc"):
        order = column_order(tuple(map(str, returns.columns)), names)
        return as_returns(returns if order is None else returns.iloc[:, order], dim)
    data = as_returns(returns, dim)
    if data.names is None:
        return data._replace(names=names)
    if names is not None:
        column_order(data.names, names)  # A Series has one name, which may warrant a warning.
    return data


def check_units(data: Returns, root_mean_squares: Floats) -> None:
    """Warn of columns that are far larger or smaller than the model expects."""
    sizes = np.abs(data.values[:: 1 + len(data.values) // _ROWS_LOOKED_AT]) / root_mean_squares
    doubtful = {}
    for name, column in zip(asset_names(data.names, sizes.shape[1]), sizes.T, strict=True):
        moved = np.sort(column[column > 0])
        median = moved[len(moved) // 2] if len(moved) else 1.0
        if median > _TOO_LARGE or (median < _TOO_SMALL and len(moved) >= _FEWEST_TO_BE_SMALL):
            doubtful[name] = median
    if doubtful:
        name, median = next(iter(doubtful.items()))
        others = f" (and those of {len(doubtful) - 1} more)" if len(doubtful) > 1 else ""
        announce(
            [
                f"The returns of {name}{others} seem to be in another unit than the model's: their "
                f"median size is {median:.3g} of its standard deviation, where 0.2 to 3 is usual. "
                "If one is in per cent and the other in fractions, rescale the returns."
            ]
        )
