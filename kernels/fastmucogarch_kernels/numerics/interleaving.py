"""Moves the rows of `WIDTH` separate arrays into the lanes of a tile, and back.

Row j of each array lies down the tile's columns from j × `WIDTH` on, so that one `load` fetches the
same entry of all the arrays.
"""

import numpy as np

from ..options import Floats, inline
from ..sizes import TILE, WIDTH, Size, length

#: The rows of each array that a tile holds; a multiple of `WIDTH`.
ROUNDS = TILE // WIDTH


@inline
def to_lane(size: Size, rows: Floats, lane: int, out: Floats) -> None:
    """Write the first `ROUNDS` rows to one lane of a tile, and zeros where there are none."""
    n, count = length(size), min(len(rows), ROUNDS)
    for j in range(count):
        for i in range(n):
            out[i, np.uintp(j * WIDTH + lane)] = rows[j, i]
    for j in range(count, ROUNDS):
        for i in range(n):
            out[i, np.uintp(j * WIDTH + lane)] = 0.0


@inline
def from_lane(size: Size, columns: Floats, lane: int, rows: Floats) -> None:
    """Fill the first `ROUNDS` rows, or as many as there are, from one lane of a tile."""
    for j in range(min(len(rows), ROUNDS)):
        for i in range(length(size)):
            rows[j, i] = columns[i, np.uintp(j * WIDTH + lane)]
