"""Covariances as correlations, as a DataFrame and as text."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

if TYPE_CHECKING:
    import pandas as pd

_MOST_IN_A_MATRIX, _MOST_LISTED, _MOST_PERIODS = 6, 30, 10


def correlations(covariances: Floats) -> Floats:
    """(..., d, d) covariances ↦ correlations."""
    size = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    return covariances / (size[..., :, None] * size[..., None, :])


def covariance_frame(covariances: Floats, times: Any, names: tuple[str, ...]) -> "pd.DataFrame":
    """Return (n, d, d) covariances with a row for each time and asset."""
    import pandas as pd

    times, d = pd.Index(times).to_flat_index(), len(names)
    levels = [times.repeat(d), np.tile(np.array(names, object), len(times))]
    rows = pd.MultiIndex.from_arrays(levels, names=[times.name or "time", "asset"])
    return pd.DataFrame(covariances.reshape(-1, d), rows, list(names), copy=True)


def span(horizon: int) -> str:
    """Return a horizon in words."""
    return "the next period" if horizon == 1 else f"the next {horizon} periods together"


def forecast_lines(covariances: Floats, labels: list[str], names: tuple[str, ...]) -> list[str]:
    """Return a forecast as text: whole matrices for a few assets, or else a row for each."""
    if len(names) > _MOST_IN_A_MATRIX:
        return _by_asset(covariances, names)
    horizon, total = len(covariances), covariances.sum(axis=0)
    shown = sorted({*range(min(horizon, _MOST_PERIODS)), horizon - 1})
    rows = [(labels[i], covariances[i]) for i in shown]
    if horizon > 1:
        rows.append((f"sum of {horizon}", total))
    width = max(12, *(len(name) + 2 for name in names))
    margin = max(width, *(len(label) for label, _ in rows)) + 2

    def line(label: str, cells: Iterable[Any], form: str) -> str:
        return f"  {label:<{margin}}" + "".join(f"{cell:>{width}{form}}" for cell in cells)

    lines = ["Standard deviation of the return, in the unit of the returns", line("", names, "")]
    lines += [line(label, np.sqrt(np.diag(matrix)), ".4g") for label, matrix in rows]
    lines += ["", f"Covariance over {span(horizon)}, in the square of that unit"]
    lines += [line(*row, ".4g") for row in zip(names, total, strict=True)]
    if len(names) > 1:
        lines += ["", f"Correlation over {span(horizon)}"]
        lines += [line(*row, ".4f") for row in zip(names, correlations(total), strict=True)]
    return lines


def _by_asset(covariances: Floats, names: tuple[str, ...]) -> list[str]:
    (horizon, d, _), total = covariances.shape, covariances.sum(axis=0)
    sizes = {"next period": np.sqrt(np.diag(covariances[0]))}
    if horizon > 1:
        sizes[f"sum of {horizon}"] = np.sqrt(np.diag(total))
    others = correlations(total) - 2 * np.eye(d)  # No asset is then its own closest.
    means, closest = (others.sum(axis=1) + 1) / (d - 1), others.argmax(axis=1)
    margin = max(map(len, names)) + 2
    rows = [
        f"  {names[i]:<{margin}}"
        + "".join(f"{column[i]:>14.4g}" for column in sizes.values())
        + f"{means[i]:>19.2f}   {others[i, closest[i]]:.2f} with {names[closest[i]]}"
        for i in np.argsort(-np.diag(total), kind="stable")
    ]
    if d > _MOST_LISTED:
        rows[10:-10] = [f"  … {d - 20} more"]
    headings = "".join(f"{heading:>14}" for heading in sizes)
    return [
        "Standard deviation of the return, in the unit of the returns, the largest first",
        f"  {'':<{margin}}{headings}{'mean correlation':>19}   highest correlation",
        *rows,
    ]
