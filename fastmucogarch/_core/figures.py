"""What all figures share: panels, legends, lines and saving. Matplotlib is loaded on first use."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .files import PathLike, atomic_writer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# All chosen by eye.
_MOST_LINES = 10  # With more series than Matplotlib has colours, their quantiles are drawn.
BLUE, RED = "#1f5fa8", "#c62828"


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


def stacked_panels(rows: int, width: float, row_height: float) -> tuple["Figure", Any]:
    """Return a figure with panels one above the other, which share their horizontal axis."""
    figure, axes = grid(rows, 1, (width, rows * row_height), sharex=True)
    return figure, axes[:, 0]


def add_legend(owner: Any, handles: Sequence[Any], labels: Sequence[str], **placement: Any) -> None:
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


def std_devs_and_correlations(
    matrices: Floats, names: tuple[str, ...]
) -> tuple[Floats, Floats, list[str]]:
    """Return the standard deviations, the correlations of all pairs, and the pairs' labels."""
    std_devs = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    i, j = np.triu_indices(len(names), 1)
    pairs = [f"{names[a]}, {names[b]}" for a, b in zip(i, j, strict=True)]
    return std_devs, matrices[:, i, j] / (std_devs[:, i] * std_devs[:, j]), pairs


def draw_lines(panel: Any, x: Any, values: Floats, labels: Sequence[str], **style: Any) -> None:
    """Draw a few series by name, or three quantiles of many."""
    if len(labels) > _MOST_LINES:
        values = np.quantile(values, [0.9, 0.5, 0.1], axis=1).T
        labels = ["90% quantile", f"median of {len(labels):,}", "10% quantile"]
    panel.set_prop_cycle(None)
    lines = panel.plot(x, values, **{"lw": 0.8, **style})
    if not style:
        add_legend(panel, lines, labels)


def draw_covariances(
    panels: Any, x: Any, matrices: Floats, names: tuple[str, ...], scale: float = 1.0, **style: Any
) -> None:
    """Draw standard deviations times `scale`, and on a second panel, if any, correlations."""
    std_devs, correlations, pairs = std_devs_and_correlations(matrices, names)
    draw_lines(panels[0], x, scale * std_devs, names, **style)
    for panel in panels[1:]:
        draw_lines(panel, x, correlations, pairs, **style)
        panel.set_ylabel("correlation")
