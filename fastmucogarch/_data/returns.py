"""Returns as users pass them, brought to the one layout that the kernels see."""

import sys
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._runtime.arguments import real_array
from .ordering import time_order


class Returns(NamedTuple):
    """A read-only (n, d) array in C order, with the labels that it came with, if any."""

    values: Floats
    names: tuple[str, ...] | None
    labels: Any  # The index of a DataFrame or Series.


def as_returns(returns: Any, dim: int | None = None) -> Returns:
    """Convert an array, a list, a Series or a DataFrame. Finiteness is for `require_finite`.

    Dated rows are put oldest first.
    """
    if isinstance(returns, Returns):
        return returns
    names = labels = None
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(returns, pandas.Series | pandas.DataFrame):
        named = isinstance(returns, pandas.DataFrame) or returns.name is not None
        frame = pandas.DataFrame(returns)
        for column, dtype in frame.dtypes.items():
            if dtype.kind not in "fiu":
                raise ValueError(
                    f"returns has the column {column!r} of type {dtype}; keep the numeric "
                    "columns, and move dates to the index."
                )
        if (order := time_order(frame.index)) is not None:
            frame = frame.iloc[order]
        names = tuple(map(str, frame.columns)) if named else None
        labels = frame.index
        returns = frame.to_numpy(dtype=np.float64, na_value=np.nan)
    array = real_array("returns", returns)
    values = array[:, None] if array.ndim == 1 else array.view()
    if values.ndim != 2 or values.shape[1] == 0 or values.shape[1] != (dim or values.shape[1]):
        hint = " It looks transposed: pass returns.T." if array.shape[:1] == (dim,) else ""
        raise ValueError(
            f"returns has shape {array.shape}; pass shape (n, {dim or 'd'}), with a row for each "
            f"period and a column for each asset.{hint}"
        )
    if dim is None and values.shape[1] > len(values) > 0:
        raise ValueError(
            f"returns has shape {array.shape}, with more columns than rows. If it is transposed, "
            "pass returns.T: each row is a period and each column an asset."
        )
    # Numba compiles apart for read-only and writable arrays; this way it sees one kind.
    values.flags.writeable = False
    return Returns(values, names, labels)


def require_finite(values: Floats, first_row: int = 0) -> None:
    """Raise for the first entry that is NaN or infinite; `first_row` is the number of row 0."""
    for start in range(0, len(values), 1 << 18):
        finite = np.isfinite(values[start : start + (1 << 18)])
        if not finite.all():
            row, column = np.argwhere(~finite)[0]
            value = values[start + row, column]
            raise ValueError(
                f"returns has {'NaN' if np.isnan(value) else f'an infinite value ({value})'} in "
                f"row {first_row + start + row}, column {column} (counted from 0). Drop or "
                "correct that row."
            )


def asset_names(names: tuple[str, ...] | None, dim: int) -> tuple[str, ...]:
    """Return the given names, or asset1, asset2, …"""
    return names or tuple(f"asset{i + 1}" for i in range(dim))
