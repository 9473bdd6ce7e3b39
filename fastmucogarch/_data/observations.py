"""Prices on an even grid, with gaps, in the form that a filter takes."""

from typing import NamedTuple

from fastmucogarch_kernels.options import Floats, Integers


class Observations(NamedTuple):
    """What is seen of d log prices over n steps."""

    #: (n, d): each log price's change since the asset's last price, less its mean. NaN where the
    #: asset has no price, and at its first one.
    moves: Floats
    #: (n, d): the square root of each step's seasonal factor; None if all are 1.
    scales: Floats | None
    #: (d,): the row of each asset's first price; −1 if that came before row 0.
    first_rows: Integers
    names: tuple[str, ...] | None
