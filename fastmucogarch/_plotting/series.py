"""Figures of one series: a simulated path, a fit, and filtered covariances."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .canvas import grid, legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED_PAIRS = 10


def _covariances(
    panels: Any, x: Any, matrices: Floats, names: tuple[str, ...], **style: Any
) -> None:
    """Draw standard deviations on the first panel, and correlations on the second, if any."""
    size = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    i, j = np.triu_indices(len(names), 1)
    pairs = [f"{names[a]}, {names[b]}" for a, b in zip(i, j, strict=True)]
    series = ((size, names), (matrices[:, i, j] / (size[:, i] * size[:, j]), pairs))
    for panel, (values, labels) in zip(panels, series, strict=False):
        panel.set_prop_cycle(None)
        lines = panel.plot(x, values, **{"linewidth": 0.8, **style})
        if not style and len(labels) <= _MOST_NAMED_PAIRS:
            legend(panel, lines, labels)
    for panel in panels[1:]:
        panel.set_ylabel("correlation")


def plot_path(
    log_prices: Floats, volatility: Floats, delta: float, names: tuple[str, ...]
) -> "Figure":
    """Draw log prices over the square roots of V's diagonal and V's correlations."""
    rows = 2 + (len(names) > 1)
    figure, axes = grid(rows, 1, (9, 2.1 * rows), sharex=True)
    time, panels = delta * np.arange(len(log_prices)), axes[:, 0]
    legend(panels[0], panels[0].plot(time, log_prices, linewidth=0.8), names)
    _covariances(panels[1:], time, volatility, names)
    panels[0].set_ylabel("log price G")
    panels[1].set_ylabel("volatility, √V[i,i]")
    panels[-1].set_xlabel("time")
    return figure


def plot_filtered(past: Floats, ahead: Floats, names: tuple[str, ...]) -> "Figure":
    """Draw filtered covariances, with those that are forecast dashed."""
    rows = 1 + (len(names) > 1)
    figure, axes = grid(rows, 1, (9, 2.5 * rows), sharex=True)
    panels = axes[:, 0]
    _covariances(panels, np.arange(1 - len(past), 1), past, names)
    if len(ahead):
        marker = "." if len(ahead) == 1 else ""
        _covariances(
            panels, 1 + np.arange(len(ahead)), ahead, names, ls="--", linewidth=1.5, marker=marker
        )
        for panel in panels:
            panel.axvspan(0.5, len(ahead) + 0.5, color="0.93", zorder=0)
    panels[0].set_ylabel("std. dev. of one return,\nin the returns' unit")
    panels[-1].set_xlabel(
        "periods after the last return" + " (shaded: forecast)" * bool(len(ahead))
    )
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
