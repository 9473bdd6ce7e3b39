"""The layout of a summary, which fits, forecasts and backtests share."""

import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from .messages import printable

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 88  # Holds the widest table, and fits a notebook's cell.
_LABEL_WIDTH = 11  # The longest label, "Likelihood", and a space.


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def summary(
    title: str, facts: Mapping[str, str], sections: Iterable[Sequence[str]], warnings: Iterable[str]
) -> Summary:
    """Lay out a title, facts beside their labels, sections of ready lines, and warnings."""
    lines = [title, "=" * WIDTH]
    for label, fact in facts.items():
        lines += wrapped(fact, label.ljust(_LABEL_WIDTH))
    for section in sections:
        lines += ["", *section]
    for warning in warnings:
        lines += ["", *wrapped(f"Warning: {warning}")]
    return Summary(printable("\n".join(lines)))


def wrapped(text: str, label: str = "") -> list[str]:
    """Break a text into lines that hang beside a label."""
    return textwrap.wrap(text, WIDTH, initial_indent=label, subsequent_indent=" " * len(label))


def table_lines(cells: "pd.DataFrame", words: Collection[str]) -> list[str]:
    """Lay out a table of text. The columns named in `words` go to the left, the others right."""
    columns = []
    for heading, column in cells.items():
        texts = [heading, *column]
        width = max(map(len, texts))
        columns.append([t.ljust(width) if heading in words else t.rjust(width) for t in texts])
    return ["  " + "   ".join(row).rstrip() for row in zip(*columns, strict=True)]


def frame_lines(numbers: "pd.DataFrame", most_rows: int) -> list[str]:
    """Lay out a table of numbers, without its middle if it has too many rows."""
    text = numbers.to_string(
        float_format="  {:.4g}".format,  # Alone, pandas leaves one space between columns.
        max_rows=most_rows,
        min_rows=2 * most_rows // 3,
    )
    return [line.rstrip() for line in text.splitlines()]
