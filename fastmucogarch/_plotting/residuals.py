"""The figure of a filter's standardised residuals."""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .canvas import grid, legend

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
