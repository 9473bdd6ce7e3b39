"""All figures."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fastmucogarch_kernels.options import Floats

from .._runtime.files import PathLike, atomic_writer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# What all figures share: how they are made, labelled and saved.


def require_matplotlib() -> None:
    """Raise an `ImportError` that names the extra, if Matplotlib is missing."""
    if find_spec("matplotlib") is None:
        raise ImportError("Plots need Matplotlib: pip install matplotlib, or the extra 'plot'.")


def grid(
    rows: int, columns: int, size: tuple[float, float], **sharing: Any
) -> tuple["Figure", Any]:
    """Return a figure, which `pyplot.show` will show, and its 2-D array of axes."""
    require_matplotlib()
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **sharing
    )
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25, linewidth=0.5)
    return figure, axes


def legend(owner: Any, handles: Sequence[Any], labels: Sequence[str], **placement: Any) -> None:
    """Add a legend whose labels stay text, be there dollar signs or a leading underscore."""
    placement = placement or {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    box = owner.legend(handles, ["x"] * len(labels), frameon=False, fontsize="small", **placement)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    for line in box.get_lines():
        line.set_linewidth(2)


def label_with_dates(panel: Any) -> None:
    """Give a horizontal axis of dates short labels."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator()
    panel.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def save(figure: "Figure", path: PathLike) -> None:
    """Write a figure atomically, in the format of the file's suffix, and close it."""
    from matplotlib import pyplot

    try:
        with atomic_writer(path) as stream:
            figure.savefig(stream, format=Path(path).suffix[1:] or "png", dpi=110)
    finally:
        pyplot.close(figure)


# Figures of one series: a simulated path, a fit, filtered covariances and their seasons.


_MOST_NAMED = 10
_TICKS = 7


def _sizes_and_correlations(
    matrices: Floats, names: tuple[str, ...]
) -> list[tuple[Floats, Sequence[str]]]:
    """Return the standard deviations and the correlations, each with its labels."""
    size = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    i, j = np.triu_indices(len(names), 1)
    pairs = [f"{names[a]}, {names[b]}" for a, b in zip(i, j, strict=True)]
    return [(size, names), (matrices[:, i, j] / (size[:, i] * size[:, j]), pairs)]


def _lines(panel: Any, x: Any, values: Floats, labels: Sequence[str], **style: Any) -> None:
    """Draw a few series by name, or three quantiles of many."""
    if len(labels) > _MOST_NAMED:
        values = np.quantile(values, [0.9, 0.5, 0.1], axis=1).T
        labels = ["90% quantile", f"median of {len(labels):,}", "10% quantile"]
    panel.set_prop_cycle(None)
    lines = panel.plot(x, values, **{"linewidth": 0.8, **style})
    if not style:
        legend(panel, lines, labels)


def _covariances(
    panels: Any, x: Any, matrices: Floats, names: tuple[str, ...], **style: Any
) -> None:
    """Draw standard deviations on the first panel, and correlations on the second, if any."""
    for panel, series in zip(panels, _sizes_and_correlations(matrices, names), strict=False):
        _lines(panel, x, *series, **style)
    for panel in panels[1:]:
        panel.set_ylabel("correlation")


def plot_path(
    log_prices: Floats, volatility: Floats, delta: float, names: tuple[str, ...]
) -> "Figure":
    """Draw log prices over the square roots of V's diagonal and V's correlations."""
    rows = 3 if len(names) > 1 else 2
    figure, axes = grid(rows, 1, (9, 2.1 * rows), sharex=True)
    time, panels = delta * np.arange(len(log_prices)), axes[:, 0]
    legend(panels[0], panels[0].plot(time, log_prices, linewidth=0.8), names)
    _covariances(panels[1:], time, volatility, names)
    panels[0].set_ylabel("log price G")
    panels[1].set_ylabel("volatility, √V[i,i]")
    panels[-1].set_xlabel("time")
    return figure


def plot_filtered(
    past: Floats, ahead: Floats, names: tuple[str, ...], times: Any, times_ahead: Any
) -> "Figure":
    """Draw filtered covariances, with those that are forecast dashed. The times may be None."""
    rows = 2 if len(names) > 1 else 1
    figure, axes = grid(rows, 1, (9, 2.5 * rows), sharex=True)
    panels = axes[:, 0]
    x = _time_axis(panels[-1], len(past), len(ahead), times, times_ahead)
    _covariances(panels, x[: len(past)], past, names)
    if len(ahead):
        marker = "." if len(ahead) == 1 else ""
        _covariances(panels, x[len(past) :], ahead, names, ls="--", linewidth=1.5, marker=marker)
        for panel in panels:
            panel.axvspan(x[max(len(past) - 1, 0)], x[-1], color="0.93", zorder=0)
        panels[-1].set_xlabel(f"{panels[-1].get_xlabel()} (shaded: forecast)".strip())
    sizes = np.diagonal(past, axis1=1, axis2=2)
    if sizes.size and (sizes.max(axis=0) > 100 * np.median(sizes, axis=0)).any():
        panels[0].set_yscale("log")  # Nights would flatten all else.
    panels[0].set_ylabel("std. dev. of one return,\nin the returns' unit")
    return figure


def _time_axis(panel: Any, n_past: int, n_ahead: int, times: Any, times_ahead: Any) -> Any:
    """Label an axis, and return the place on it of each past and coming period."""
    steps = np.arange(1 - n_past, n_ahead + 1)
    if times is None or len(times) < 2 or (n_ahead and times_ahead is None):
        panel.set_xlabel("periods after the last return")
        return steps
    times = (times.append(times_ahead) if n_ahead else times).tz_localize(None)
    if times.normalize().is_unique:
        label_with_dates(panel)
        return times.to_numpy()
    # Intraday steps stand side by side, so that nights leave no holes.
    ticks = np.flatnonzero(~times.normalize().duplicated())
    if len(ticks) < 3:
        ticks = np.arange(len(times))
    ticks = ticks[:: 1 + len(ticks) // _TICKS]
    panel.set_xticks(steps[ticks], times[ticks].strftime("%Y-%m-%d\n%H:%M"))
    return steps


def plot_response(before: Floats, after: Floats, names: tuple[str, ...]) -> "Figure":
    """Draw how a shock changes the forecast standard deviations and correlations."""
    rows = 2 if len(names) > 1 else 1
    figure, axes = grid(rows, 1, (8, 2.5 * rows), sharex=True)
    (sizes, _), (correlations, pairs) = _sizes_and_correlations(before, names)
    (new_sizes, _), (new_correlations, _) = _sizes_and_correlations(after, names)
    changes = [
        (100 * (new_sizes / sizes - 1), names, "change in std. dev., %"),
        (new_correlations - correlations, pairs, "change in correlation"),
    ]
    for panel, (values, labels, what) in zip(axes[:, 0], changes, strict=False):
        _lines(panel, 1 + np.arange(len(before)), values, labels)
        panel.axhline(0, color="0.4", linewidth=0.6)
        panel.set_ylabel(what)
    axes[-1, 0].set_xlabel("periods after the shock")
    return figure


def plot_seasons(factors: Any) -> "Figure":
    """Draw a DataFrame of seasonal factors, with a row for each kind of step."""
    figure, axes = grid(1, 1, (9, 3.6))
    panel, labels = axes[0, 0], list(factors.index)
    is_time = np.array([":" in label for label in labels])
    x, values = np.arange(len(labels)), factors.to_numpy()
    _lines(panel, x, np.where(is_time[:, None], values, np.nan), list(factors))
    _lines(panel, x[~is_time], values[~is_time], list(factors), ls="", marker="o")
    spacing = 1 + len(x) // 14
    inner = (x % spacing == 0) & (x >= spacing) & (x <= x[-1] - spacing)
    ticks = x[inner | ~is_time]
    panel.set_xticks(ticks, [labels[i].replace(" or ", "\nor ") for i in ticks])
    panel.set(yscale="log", ylabel="variance over an average step's", xlabel="end of the step")
    panel.yaxis.set_major_formatter("{x:g}")
    return figure


def plot_fit(
    returns: Floats, sample: Floats, fitted: Floats | None, names: tuple[str, ...]
) -> "Figure":
    """Draw each asset's returns, over the autocovariances of each pair of squared returns."""
    d = len(names)
    crossed = d if d <= 3 else 1  # With more assets, each is shown against itself alone.
    figure, axes = grid(1 + crossed, d, (max(6, 4.2 * min(d, 4)), 2.3 * (1 + crossed)))
    lags = np.arange(1, len(sample) + 1)
    for j, name in enumerate(names):
        axes[0, j].plot(returns[:, j], linewidth=0.4, color="0.3")
        axes[0, j].set_title(f"Returns of {name}", parse_math=False, fontsize="medium")
        axes[0, j].set_xlabel("period")
        for panel, i in zip(axes[1:, j], range(d) if d <= 3 else [j], strict=True):
            entry = np.s_[:, i * (d + 1), j * (d + 1)]
            lines = panel.plot(lags, sample[entry], "o", markersize=3.5)
            if fitted is not None:
                lines += panel.plot(lags, fitted[entry])
            panel.axhline(0, color="0.5", linewidth=0.6)
            panel.set_title(f"cov({names[i]}² later, {name}²)", parse_math=False, fontsize="medium")
            panel.set_xlabel("lag")
            panel.locator_params(axis="x", integer=True)
    alone = ["sample (the fitted model has no finite autocovariances)"]
    labels = alone if fitted is None else ["sample", "fitted"]
    legend(figure, lines, labels, loc="outside lower center", ncols=2)
    return figure


# The figure of a filter's standardised residuals.


_POINTS = 201


def _quantiles(panel: Any, observed: Floats, simulated: Floats) -> None:
    # Even in the normal quantile, so that the tails get most of the points.
    normal = NormalDist()
    reach = -normal.inv_cdf(1 / min(len(observed), len(simulated)))
    normal_quantiles = np.linspace(-reach, reach, _POINTS)
    levels = [normal.cdf(z) for z in normal_quantiles]
    expected = np.quantile(simulated, levels)
    lines = panel.plot(expected, np.quantile(observed, levels), "o", markersize=2.5)
    lines += panel.plot(expected, expected, color="0.2", linewidth=1)
    lines += panel.plot(expected, normal_quantiles, color="0.6", linewidth=1, linestyle="--")
    legend(panel, lines, ["residuals", "fitted model", "normal law"], loc="upper left")
    panel.set(title="Quantiles", xlabel="under the fitted model", ylabel="standardised residual")


def _autocorrelations(panel: Any, correlations: Floats, n: int) -> None:
    band = 1.96 / np.sqrt(n)
    panel.axhspan(-band, band, color="0.9", zorder=0)
    panel.bar(1 + np.arange(len(correlations)), correlations, width=0.6)
    panel.set(title="Autocorrelation of the squares", xlabel="lag (shaded: 95% band)")


def _time_of_day(panel: Any, mean_squares: dict[str, float]) -> None:
    labels = list(mean_squares)
    panel.bar(range(len(labels)), list(mean_squares.values()), width=0.7)
    panel.axhline(1, color="0.2", linewidth=1)
    shown = range(len(labels) - 1, -1, -(1 + len(labels) // 16))
    panel.set_xticks(shown, [labels[i] for i in shown], rotation=90)
    panel.set(title="Mean square by time of day")


def plot_residuals(
    observed: Floats, simulated: Floats, correlations: Floats, n: int, by_time: dict[str, float]
) -> "Figure":
    """Draw quantiles against the model's, the clustering that is left, and any daily pattern."""
    columns = 3 if by_time else 2
    figure, axes = grid(1, columns, (4.4 * columns, 3.8))
    _quantiles(axes[0, 0], observed, simulated)
    _autocorrelations(axes[0, 1], correlations, n)
    if by_time:
        _time_of_day(axes[0, 2], by_time)
    return figure


# Figures of a study: errors against the sample size, and normal QQ plots.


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


# The panels of a backtest's figures. Each function draws on one pair of axes.


_MOST_LINES = 6
_BLUE, _RED = "#1f5fa8", "#c62828"


def stacked(x: Any, label: str, panels: Sequence[Callable[[Any, Any], None]]) -> "Figure":
    """Draw panels one above the other, each as `panel(axes, x)`."""
    figure, axes = grid(len(panels), 1, (10, 0.9 + 2.3 * len(panels)), sharex=True)
    for panel, draw in zip(axes[:, 0], panels, strict=True):
        draw(panel, x)
        panel.margins(x=0.005)
    if label:
        axes[-1, 0].set_xlabel(label)
    else:
        label_with_dates(axes[-1, 0])
    return figure


def draw_risk(
    panel: Any, x: Any, *, returns: Floats, value_at_risk: Floats, level: str, unit: str
) -> None:
    """Draw a portfolio's returns over minus its value at risk, and mark the hits."""
    hits = -returns > value_at_risk
    lines = panel.plot(x, returns, ".", markersize=1.8, color="0.55")
    lines += panel.plot(x, -value_at_risk, linewidth=0.7, color=_BLUE)
    lines += panel.plot(x[hits], returns[hits], "v", markersize=4, color=_RED)
    legend(panel, lines, ["return", f"{level} value at risk", f"hits ({hits.sum():,})"])
    panel.set_ylabel(f"portfolio return{unit}")


def draw_losses(panel: Any, x: Any, *, excess: Floats, names: Sequence[str]) -> None:
    """Draw the running sums of the other forecasts' losses less the model's."""
    totals = np.cumsum(np.where(np.isfinite(excess), excess, 0.0), axis=0)
    legend(panel, panel.plot(x, totals, linewidth=1.2), names)
    panel.axhline(0, color="0.3", linewidth=0.6)
    panel.set_ylabel("cumulated loss less the model's\n(rising: the model is better)")


def draw_many(panel: Any, x: Any, *, values: Floats, names: Sequence[str], label: str) -> None:
    """Draw a few series by name, or the median of many within their middle 80%."""
    if len(names) <= _MOST_LINES:
        legend(panel, panel.plot(x, values, linewidth=0.7), names)
    else:
        low, median, high = np.quantile(values, [0.1, 0.5, 0.9], axis=1)
        band = panel.fill_between(x, low, high, color=_BLUE, alpha=0.25, linewidth=0)
        (line,) = panel.plot(x, median, linewidth=0.7, color=_BLUE)
        legend(panel, [line, band], [f"median of {len(names):,}", "middle 80%"])
    panel.set_ylabel(label)
