"""The panels of a backtest's figures. Each function draws on one pair of axes."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .canvas import grid, label_with_dates, legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
