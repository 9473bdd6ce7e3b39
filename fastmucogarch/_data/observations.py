"""Prices on an even grid, with gaps, in the form that a filter takes."""

from typing import NamedTuple

import numpy as np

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

    def rows(self, first: int, stop: int) -> "Observations":
        """Return some of the steps."""
        scales = None if self.scales is None else self.scales[first:stop]
        return Observations(self.moves[first:stop], scales, self.first_rows - first, self.names)

    def priced(self) -> np.ndarray:
        """Tell whether each asset has a price at the end of each step, (n, d)."""
        return ~np.isnan(self.moves) | (np.arange(len(self.moves))[:, None] == self.first_rows)

    def log_scales(self) -> float:
        """Return the sum of the logs of the scales of the moves that are seen."""
        if self.scales is None:
            return 0.0
        return float(np.vdot(np.log(self.scales), ~np.isnan(self.moves)))


def complete(returns: Floats, names: tuple[str, ...] | None = None) -> Observations:
    """Return returns as the moves of prices of which none is missing."""
    return Observations(returns, None, np.full(returns.shape[1], -1), names)
