"""Figures of a study: errors against the sample size, and normal QQ plots."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .canvas import grid, legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 5


def _label(estimator: str, lags: int) -> str:
    return f"{estimator}, {lags} lags" if lags else estimator


def plot_errors(bias: pd.DataFrame, std: pd.DataFrame) -> "Figure":
    """Draw each parameter's absolute bias over its standard deviation."""
    names, columns = list(bias.columns), min(_COLUMNS, bias.shape[1])
    bands = -(-len(names) // columns)
    figure, axes = grid(2 * bands, columns, (2.5 * columns, 3.8 * bands + 0.4), sharex=True)
    lines = {}
    for row, (table, title) in enumerate(((bias.abs(), "absolute bias"), (std, "std. deviation"))):
        panels = axes[row * bands : (row + 1) * bands].ravel()
        for panel, name in zip(panels, names, strict=False):
            for key, part in table[name].groupby(["estimator", "lags"], sort=False):
                sizes = part.index.get_level_values("n")
                (lines[_label(*key)],) = panel.plot(sizes, part.to_numpy(), "o-", markersize=3.5)
            panel.set(xscale="log", yscale="log" if (table[name] > 0).any() else "linear")
            panel.set_title(f"{name}: {title}", fontsize="medium")
            panel.tick_params(which="both", labelsize="x-small")
        for panel in panels[len(names) :]:
            panel.set_visible(False)
    for panel in axes[-1]:
        panel.set_xlabel("n")
    legend(figure, list(lines.values()), list(lines), loc="outside upper center", ncols=4)
    return figure


def plot_qq(rows: pd.DataFrame) -> "Figure":
    """Draw the estimates of one estimator and lag against normal quantiles, for each n."""
    names, sizes = rows.parameter.unique(), rows.n.unique()
    columns = min(_COLUMNS, len(names))
    bands = -(-len(names) // columns)
    figure, axes = grid(bands * len(sizes), columns, (2.5 * columns, 2 * bands * len(sizes) + 0.6))
    for panels, n in zip(axes.reshape(len(sizes), -1), sizes, strict=True):
        for panel, name in zip(panels, names, strict=False):
            cell = rows[(rows.n == n) & (rows.parameter == name) & rows.estimate.notna()]
            cell = cell.sort_values("estimate")
            x, y = ndtri((np.arange(len(cell)) + 0.5) / len(cell)), cell.estimate.to_numpy()
            failed = ~cell.converged.to_numpy()
            edge = cell.on_boundary.to_numpy() & ~failed
            handles = [
                *panel.plot(x[~failed & ~edge], y[~failed & ~edge], ".", color="C0", markersize=3),
                *panel.plot(x[edge], y[edge], ".", color="C1", markersize=3),
                *panel.plot(x[failed], y[failed], "x", color="red", markersize=4),
                panel.axhline(rows.truth[rows.parameter == name].iloc[0], color="0.2", ls=":"),
            ]
            if len(y):
                low, high = np.quantile(y, [0.25, 0.75])
                panel.plot(
                    x, (low + high) / 2 + x * (high - low) / (2 * ndtri(0.75)), "0.5", lw=0.7
                )
            panel.set_title(f"{name}, n = {n:,}", fontsize="medium")
            panel.tick_params(labelsize="x-small")
        for panel in panels[len(names) :]:
            panel.set_visible(False)
    title = _label(rows.estimator.iloc[0], rows.lags.iloc[0])
    figure.suptitle(f"Estimates against normal quantiles: {title}", parse_math=False)
    labels = ["converged", "on the boundary", "not converged", "true value"]
    legend(figure, handles, labels, loc="outside lower center", ncols=4, markerscale=2)
    return figure
