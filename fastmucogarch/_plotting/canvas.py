"""What all figures share: how they are made, labelled and saved."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._runtime.files import PathLike, atomic_writer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
