"""The register of rows. Each belongs to one table, whose figures all point the same way."""

from collections.abc import Callable
from typing import NamedTuple

# The tables, by the heading of their column of figures.
SPEED = "Times as fast"  # The only one in which more is better.
SECONDS = "Seconds"
MEMORY = "Peak memory, MB"
TABLES = SPEED, SECONDS, MEMORY


class Row(NamedTuple):
    table: str
    work: str
    measure: Callable[[], float]


#: The rows, by the name of the function that measures each.
ROWS = {}


def row(table, work):
    def register(measure):
        ROWS[measure.__name__] = Row(table, work, measure)
        return measure

    return register
