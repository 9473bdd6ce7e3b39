"""A filter's one history: the rows as they were sent, and a few checkpoints of its state.

A filter's figures are always those of one pass over these rows. An update that changes earlier
steps, by a correction, a declared split or a new verdict of the screen, finds the first of them,
and filters on from the last checkpoint before it.
"""

from itertools import pairwise
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from ..._core.clock import microseconds
from ..._core.returns import Floats, Returns
from ..._core.state import FilterState, LastRow
from ..._engine.process import Process
from ..prices.corrections import LEAP, Merged, Table, concatenate, merge, require_no_leap
from ..prices.findings import Finding
from .residuals import Residuals, capacity

#: A history keeps at least the first number of steps, and is cut back to it beyond the second.
KEPT_STEPS, MOST_STEPS = 10_000, 12_000
# The checkpoints lie about so many steps back. Going back costs at most `_SPACING` times the least.
_NEAREST, _SPACING = 64, 8
_MOST_PIECES = 64  # The rows of so many updates are joined.
#: After so many steps, no fit's filter remembers much of its first state.
ENOUGH_FOR_A_START = 2_000
_NEARLY_ALL = 0.9  # Rows and steps differ a little in number.
_SAME_STEP = 1e-12  # A rescaling of the prices changes the returns' last bits.


class Segment(NamedTuple):
    """Consecutive returns, with the filter's state before them."""

    state: FilterState
    returns: Returns


class Checkpoint(NamedTuple):
    """The filter's state after some number of steps, without its last row."""

    step: int
    state: FilterState


class History(NamedTuple):
    """What a filter keeps of its past.

    Attributes
    ----------
    pieces : tuple of Table
        The rows as they were sent.
    checkpoints : tuple of Checkpoint
        Oldest first. The first is where those rows begin.
    steps : int
        How many the filter has seen in all.
    residuals : Residuals or None
        Those that have been worked out, up to some step. Only risk needs them.
    doubts : tuple of Finding
        The screen's verdicts that may be wrong, and would then change the forecast.
    """

    pieces: tuple[Table, ...]
    checkpoints: tuple[Checkpoint, ...]
    steps: int = 0
    residuals: Residuals | None = None
    doubts: tuple[Finding, ...] = ()

    @property
    def table(self) -> Table:
        """All the rows."""
        return concatenate(self.pieces)

    @property
    def first_step(self) -> int:
        """The number of steps before the first row."""
        return self.checkpoints[0].step

    def up_to(self, step: int) -> tuple[Checkpoint, ...]:
        """Return the checkpoints that are no later than a step."""
        return tuple(checkpoint for checkpoint in self.checkpoints if checkpoint.step <= step)

    def rewound(self, step: int) -> "History":
        """Return the history at its last checkpoint up to a step, with the residuals up to that."""
        checkpoints, residuals = self.up_to(step), self.residuals and self.residuals.until(step)
        return self._replace(
            checkpoints=checkpoints, steps=checkpoints[-1].step, residuals=residuals
        )

    def appended(self, sent: Table) -> "History":
        """Return the history with later rows."""
        pieces = (*self.pieces, sent)
        return self._replace(
            pieces=(concatenate(pieces),) if len(pieces) > _MOST_PIECES else pieces
        )

    def overlaps(self, sent: Table, last: LastRow | None) -> bool:
        """Tell whether rows begin among those seen, and all have times that can be compared."""
        if last is None or sent.index is None or not len(sent.values):
            return False
        if microseconds(sent.index)[0] > last.time.value // 1000:
            return False
        is_dated = all(piece.index is not None for piece in self.pieces if len(piece.values))
        return is_dated and (sent.index.tz is None) == (last.time.tz is None)

    def merged(self, sent: Table, names: tuple[str, ...], of_prices: bool) -> Merged:
        """Merge rows that overlap those seen. Earlier ones count if they make a better start."""
        seen, before = self.table, self.first_step
        earlier = int((sent.index < seen.index[0]).sum())
        is_full = before and self.steps - before >= KEPT_STEPS - 1
        if is_full or earlier < min(_NEARLY_ALL * before, ENOUGH_FOR_A_START):
            sent = sent.since(min(earlier, len(sent.index) - 1))
        return merge(seen, sent, names, prices=of_prices)

    def count_later(self, index: Any) -> int:
        """Count the times that are later than the last row."""
        last = next(piece.index[-1] for piece in reversed(self.pieces) if len(piece.values))
        return int((index > last).sum())

    def require_no_leap(self, before: LastRow, after: LastRow | None) -> None:
        """Refuse a mistyped year in the rows that lead from one last row to the next."""
        if after is None or (after.time.value - before.time.value) // 1000 < LEAP:
            return
        if (index := self.table.index) is not None:
            require_no_leap(index, int((index <= before.time).sum()))


def filtered_on(
    process: Process, history: History, segment: Segment, covariance: Floats | None = None
) -> tuple[float, FilterState, History]:
    """Filter some steps. Return their log-likelihood, the state after them, and the history."""
    state, returns = segment
    n = len(returns.values)
    # The first two are where the rows and the residuals that are kept begin.
    ages = (KEPT_STEPS, capacity(), _SPACING * _NEAREST, _NEAREST) if n > _NEAREST else ()
    cuts = [0, *sorted(n - age for age in ages if age < n), n]
    total, checkpoints = 0.0, list(history.checkpoints)
    for first, stop in pairwise(cuts):
        if history.steps + first > checkpoints[-1].step:
            checkpoints.append(Checkpoint(history.steps + first, state._replace(last=None)))
        piece = returns.rows(first, stop) if ages else returns
        out = None if covariance is None else covariance[first:stop]
        part, state = process.filter_steps(piece, state, out)
        total += part
    require_no_overflow(total, state)
    steps = history.steps + n
    kept = tuple(checkpoints) if ages else _thinned(checkpoints, steps)
    return total, state, history._replace(checkpoints=kept, steps=steps)


def _thinned(checkpoints: list[Checkpoint], steps: int) -> tuple[Checkpoint, ...]:
    """Drop each checkpoint whose two neighbours are near enough to each other, for their age."""
    kept = checkpoints[:1]
    for checkpoint, later in pairwise(checkpoints[1:]):
        if steps - kept[-1].step > max(_NEAREST, _SPACING * (steps - later.step)):
            kept.append(checkpoint)
    return (*kept, *checkpoints[1:][-1:])


def first_difference(old: Returns, new: Returns) -> int:
    """Return how many of their first steps two series have in common."""
    n = min(len(old.values), len(new.values))
    old, new = old.rows(0, n), new.rows(0, n)
    differs = (np.abs(old.values - new.values) > _SAME_STEP) | (old.priced() != new.priced())
    differs |= np.isnan(old.values) != np.isnan(new.values)
    if old.scales is not None:
        differs |= old.scales != new.scales
    return int(np.append(differs.any(axis=1), True).argmax())


def require_no_overflow(loglikelihood: float, state: FilterState) -> None:
    """Raise if a run of the filter left the range of floating-point numbers."""
    if not isfinite(loglikelihood + state.Y.sum()):
        raise ValueError(
            "The filter overflowed: the model's volatility explodes on these returns. Check that "
            "they are in the model's unit, and that its feedback is not too strong."
        )
