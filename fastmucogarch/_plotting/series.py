"""Figures of one series: a simulated path, a fit, filtered covariances and their seasons."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .canvas import grid, label_with_dates, legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
