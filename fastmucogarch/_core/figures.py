"""All figures, drawn from plain arrays and tables. Matplotlib is loaded on first use."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .files import PathLike, atomic_writer

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# All chosen by eye.
_MOST_LINES = 10  # With more series than Matplotlib has colours, their quantiles are drawn.
_MOST_COLUMNS = 5
_DATE_TICKS = 7
_QQ_POINTS = 201
_BLUE, _RED = "#1f5fa8", "#c62828"


def require_matplotlib() -> None:
    """Raise an `ImportError` that names the extra, if Matplotlib is missing."""
    if find_spec("matplotlib") is None:
        raise ImportError("Plots need Matplotlib: pip install matplotlib, or the extra 'plot'.")


def save(figure: "Figure", path: PathLike) -> None:
    """Write a figure atomically, in the format of the file's suffix, and close it."""
    from matplotlib import pyplot

    try:
        with atomic_writer(path) as stream:
            figure.savefig(stream, format=Path(path).suffix[1:] or "png", dpi=110)
    finally:
        pyplot.close(figure)


def _grid(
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


def _column(rows: int, width: float, row_height: float) -> tuple["Figure", Any]:
    """Return a figure with panels one above the other, which share their horizontal axis."""
    figure, axes = _grid(rows, 1, (width, rows * row_height), sharex=True)
    return figure, axes[:, 0]


def _legend(owner: Any, handles: Sequence[Any], labels: Sequence[str], **placement: Any) -> None:
    """Add a legend whose labels stay text, be there dollar signs or a leading underscore."""
    placement = placement or {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    box = owner.legend(handles, ["x"] * len(labels), frameon=False, fontsize="small", **placement)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    for line in box.get_lines():
        line.set_linewidth(2)


def _label_with_dates(panel: Any) -> None:
    """Give a horizontal axis of dates short labels."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator()
    panel.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def _std_devs_and_correlations(
    matrices: Floats, names: tuple[str, ...]
) -> tuple[Floats, Floats, list[str]]:
    """Return the standard deviations, the correlations of all pairs, and the pairs' labels."""
    std_devs = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    i, j = np.triu_indices(len(names), 1)
    pairs = [f"{names[a]}, {names[b]}" for a, b in zip(i, j, strict=True)]
    return std_devs, matrices[:, i, j] / (std_devs[:, i] * std_devs[:, j]), pairs


def _lines(panel: Any, x: Any, values: Floats, labels: Sequence[str], **style: Any) -> None:
    """Draw a few series by name, or three quantiles of many."""
    if len(labels) > _MOST_LINES:
        values = np.quantile(values, [0.9, 0.5, 0.1], axis=1).T
        labels = ["90% quantile", f"median of {len(labels):,}", "10% quantile"]
    panel.set_prop_cycle(None)
    lines = panel.plot(x, values, **{"lw": 0.8, **style})
    if not style:
        _legend(panel, lines, labels)


def draw_covariances(
    panels: Any, x: Any, matrices: Floats, names: tuple[str, ...], scale: float = 1.0, **style: Any
) -> None:
    """Draw standard deviations times `scale`, and on a second panel, if any, correlations."""
    std_devs, correlations, pairs = _std_devs_and_correlations(matrices, names)
    _lines(panels[0], x, scale * std_devs, names, **style)
    for panel in panels[1:]:
        _lines(panel, x, correlations, pairs, **style)
        panel.set_ylabel("correlation")


def plot_path(
    log_prices: Floats, volatility: Floats, delta: float, names: tuple[str, ...]
) -> "Figure":
    """Draw log prices over the square roots of V's diagonal and V's correlations."""
    figure, panels = _column(3 if len(names) > 1 else 2, 9, 2.1)
    time = delta * np.arange(len(log_prices))
    _legend(panels[0], panels[0].plot(time, log_prices, linewidth=0.8), names)
    draw_covariances(panels[1:], time, volatility, names)
    panels[0].set_ylabel("log price G")
    panels[1].set_ylabel("volatility, √V[i,i]")
    panels[-1].set_xlabel("time")
    return figure


def plot_filtered(
    past: Floats, ahead: Floats, names: tuple[str, ...], times: Any, times_ahead: Any
) -> "Figure":
    """Draw filtered covariances, with those that are forecast dashed. The times may be None."""
    figure, panels = _column(2 if len(names) > 1 else 1, 9, 2.5)
    x = _time_axis(panels[-1], len(past), len(ahead), times, times_ahead)
    draw_covariances(panels, x[: len(past)], past, names)
    if len(ahead):
        dashed: dict[str, Any] = {"ls": "--", "lw": 1.5, "marker": "." if len(ahead) == 1 else ""}
        draw_covariances(panels, x[len(past) :], ahead, names, **dashed)
        for panel in panels:
            panel.axvspan(x[max(len(past) - 1, 0)], x[-1], color="0.93", zorder=0)
        panels[-1].set_xlabel(f"{panels[-1].get_xlabel()} (shaded: forecast)".strip())
    variances = np.diagonal(past, axis1=1, axis2=2)
    if variances.size and (variances.max(axis=0) > 100 * np.median(variances, axis=0)).any():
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
        _label_with_dates(panel)
        return times.to_numpy()
    # Intraday steps stand side by side, so that nights leave no holes.
    ticks = np.flatnonzero(~times.normalize().duplicated())
    if len(ticks) < 3:
        ticks = np.arange(len(times))
    ticks = ticks[:: 1 + len(ticks) // _DATE_TICKS]
    panel.set_xticks(steps[ticks], times[ticks].strftime("%Y-%m-%d\n%H:%M"))
    return steps


def plot_response(before: Floats, after: Floats, names: tuple[str, ...]) -> "Figure":
    """Draw how a shock changes the forecast standard deviations and correlations."""
    figure, panels = _column(2 if len(names) > 1 else 1, 8, 2.5)
    std_devs, correlations, pairs = _std_devs_and_correlations(before, names)
    new_std_devs, new_correlations, _ = _std_devs_and_correlations(after, names)
    changes = [
        (100 * (new_std_devs / std_devs - 1), names, "change in std. dev., %"),
        (new_correlations - correlations, pairs, "change in correlation"),
    ]
    for panel, (values, labels, what) in zip(panels, changes, strict=False):
        _lines(panel, 1 + np.arange(len(before)), values, labels)
        panel.axhline(0, color="0.4", linewidth=0.6)
        panel.set_ylabel(what)
    panels[-1].set_xlabel("periods after the shock")
    return figure


def plot_seasons(factors: Any) -> "Figure":
    """Draw a DataFrame of seasonal factors, with a row for each season."""
    figure, axes = _grid(1, 1, (9, 3.6))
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
    figure, axes = _grid(1 + crossed, d, (max(6, 4.2 * min(d, 4)), 2.3 * (1 + crossed)))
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
    _legend(figure, lines, labels, loc="outside lower center", ncols=2)
    return figure


def plot_residuals(
    observed: Floats, simulated: Floats, correlations: Floats, n: int, by_time: dict[str, float]
) -> "Figure":
    """Draw quantiles against the model's, the clustering that is left, and any daily pattern."""
    from scipy.special import ndtr, ndtri

    columns = 3 if by_time else 2
    figure, axes = _grid(1, columns, (4.4 * columns, 3.8))
    qq, clustering = axes[0, :2]

    # The points are even in the normal quantile, so that the tails get most of them.
    reach = -ndtri(1 / min(len(observed), len(simulated)))
    normal = np.linspace(-reach, reach, _QQ_POINTS)
    expected = np.quantile(simulated, ndtr(normal))
    lines = qq.plot(expected, np.quantile(observed, ndtr(normal)), "o", markersize=2.5)
    lines += qq.plot(expected, expected, color="0.2", linewidth=1)
    lines += qq.plot(expected, normal, color="0.6", linewidth=1, linestyle="--")
    _legend(qq, lines, ["residuals", "fitted model", "normal law"], loc="upper left")
    qq.set(title="Quantiles", xlabel="under the fitted model", ylabel="standardised residual")

    band = 1.96 / np.sqrt(n)
    clustering.axhspan(-band, band, color="0.9", zorder=0)
    clustering.bar(1 + np.arange(len(correlations)), correlations, width=0.6)
    clustering.set(title="Autocorrelation of the squares", xlabel="lag (shaded: 95% band)")

    if by_time:
        pattern, labels = axes[0, 2], list(by_time)
        pattern.bar(range(len(labels)), list(by_time.values()), width=0.7)
        pattern.axhline(1, color="0.2", linewidth=1)
        shown = range(len(labels) - 1, -1, -(1 + len(labels) // 16))
        pattern.set_xticks(shown, [labels[i] for i in shown], rotation=90)
        pattern.set(title="Mean square by time of day")
    return figure


def _label(estimator: str, lags: int) -> str:
    return f"{estimator}, {lags} lags" if lags else estimator


def plot_errors(bias: "pd.DataFrame", std: "pd.DataFrame") -> "Figure":
    """Draw each parameter's absolute bias over its standard deviation."""
    names, columns = list(bias.columns), min(_MOST_COLUMNS, bias.shape[1])
    bands = -(-len(names) // columns)
    figure, axes = _grid(2 * bands, columns, (2.5 * columns, 3.8 * bands + 0.4), sharex=True)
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
    _legend(figure, list(lines.values()), list(lines), loc="outside upper center", ncols=4)
    return figure


def plot_qq(rows: "pd.DataFrame") -> "Figure":
    """Draw the estimates of one estimator and lag against normal quantiles, for each n."""
    from scipy.special import ndtri

    names, sizes = rows.parameter.unique(), rows.n.unique()
    columns = min(_MOST_COLUMNS, len(names))
    bands = -(-len(names) // columns)
    figure, axes = _grid(bands * len(sizes), columns, (2.5 * columns, 2 * bands * len(sizes) + 0.6))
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
            if len(y):  # The normal law with the estimates' quartiles.
                low, high = np.quantile(y, [0.25, 0.75])
                slope = (high - low) / (2 * ndtri(0.75))
                panel.plot(x, (low + high) / 2 + slope * x, "0.5", linewidth=0.7)
            panel.set_title(f"{name}, n = {n:,}", fontsize="medium")
            panel.tick_params(labelsize="x-small")
        for panel in panels[len(names) :]:
            panel.set_visible(False)
    title = _label(rows.estimator.iloc[0], rows.lags.iloc[0])
    figure.suptitle(f"Estimates against normal quantiles: {title}", parse_math=False)
    labels = ["converged", "on the boundary", "not converged", "true value"]
    _legend(figure, handles, labels, loc="outside lower center", ncols=4, markerscale=2)
    return figure


def backtest_panels(rows: int, dated: bool) -> tuple["Figure", Any]:
    """Return a figure with empty panels for the `draw_` functions, over dates or else rows."""
    figure, panels = _column(rows, 10, 2.3 + 0.9 / rows)
    for panel in panels:
        panel.margins(x=0.005)
    if dated:
        _label_with_dates(panels[-1])
    else:
        panels[-1].set_xlabel("row")
    return figure, panels


def draw_risk(
    panel: Any, x: Any, returns: Floats, value_at_risk: Floats, level: str, unit: str
) -> None:
    """Draw a portfolio's returns over minus its value at risk, and mark the hits."""
    hits = -returns > value_at_risk
    lines = panel.plot(x, returns, ".", markersize=1.8, color="0.55")
    lines += panel.plot(x, -value_at_risk, linewidth=0.7, color=_BLUE)
    lines += panel.plot(x[hits], returns[hits], "v", markersize=4, color=_RED)
    _legend(panel, lines, ["return", f"{level} value at risk", f"hits ({hits.sum():,})"])
    panel.set_ylabel(f"portfolio return{unit}")


def draw_losses(panel: Any, x: Any, losses: Floats, names: Sequence[str]) -> None:
    """Draw the running sums of the other forecasts' losses less the model's, which comes first."""
    with np.errstate(invalid="ignore"):  # Both losses may be infinite.
        excess = losses[:, 1:] - losses[:, :1]
    totals = np.cumsum(np.where(np.isfinite(excess), excess, 0.0), axis=0)
    _legend(panel, panel.plot(x, totals, linewidth=1.2), names[1:])
    panel.axhline(0, color="0.3", linewidth=0.6)
    panel.set_ylabel("cumulated loss less the model's\n(rising: the model is better)")


def plot_contributions(
    names: Sequence[str], amounts: Sequence[float], labels: Sequence[str], title: str
) -> "Figure":
    """Draw a labelled bar for each amount, from the top down: red for a loss, blue for a hedge."""
    figure, panels = _column(1, 7.0, 1.2 + 0.26 * len(names))
    panel, rows = panels[0], np.arange(len(names))
    bars = panel.barh(rows, amounts, color=[_RED if amount > 0 else _BLUE for amount in amounts])
    panel.bar_label(bars, labels, padding=3, fontsize="small")
    panel.set_yticks(rows, names, parse_math=False)
    panel.set(xticks=[], ylim=(len(names) - 0.4, -0.6), xmargin=0.18)
    panel.set_title(title, fontsize="medium")
    panel.axvline(0, color="black", linewidth=0.8)
    panel.spines[["left", "bottom"]].set_visible(False)
    panel.tick_params(left=False)
    panel.grid(False)
    return figure
