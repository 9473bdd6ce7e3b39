"""One pass over rows of log prices, which judges each by the rows before it.

A row may also revise the verdicts of the `REACH` rows before it: it undoes a spike, or makes a run
of unchanged prices too long to be chance. All else that it needs of the past is in `memory`, so
the verdicts are the same however the rows are cut into calls.
"""

from typing import NamedTuple

import numpy as np

from ..options import Floats, Integers, inline, kernel, loop
from .verdicts import (
    FILLER,
    JUMP,
    LARGE,
    ORDINARY,
    SHARED,
    SPIKE,
    SPLIT,
    STALE,
    UNCHANGED,
    UNIT,
    verdict_on_move,
)

#: The rows that a later one can revise. A weekly pattern shows within nine weeks.
REACH = 64

# The memory has a row for each asset, with these columns. Times are in microseconds.
LOG = 0  # The last log price, as it was passed.
SHIFT = 1  # The sum of the returns that were left out.
KEPT_AT = 2  # The time of the last price that was not stale,
MISSED = 3  # and the number of rows since.
_MOVED_AT = 4  # The time of the last change,
_MOVED_ON = 5  # and the table's `_CLOCK` then.
_MOVES = 6  # The number of changes.
_SCALE = 7  # Their recent mean size, over the root of the `_CLOCK` time that each took.
_TICK = 8  # Their recent least size.
_BEFORE = 9  # The log price before the last change,
_RETURNING = 10  # and the recent share of changes that went exactly back to it.
_RUN = 11  # The number of unchanged prices in a row,
_CHANCE = 12  # and the chance of each, as it was before them.
_JUMP = 13  # A large move that may yet be undone, or 0;
_JUMP_FROM = 14  # the log price before it,
_JUMP_SHIFT = 15  # the `SHIFT` before it,
_JUMP_ROWS = 16  # and the rows
_JUMP_MOVES = 17  # and changes since.
_LATELY = 18  # The mean size of the last few changes.
_SEEN = 19  # Seven columns, by weekday: the recent number of prices,
_ZEROS = _SEEN + 7  # how many of them were unchanged,
_STILL = _ZEROS + 7  # and for how many weeks that has lasted.
LOG_PRICES = (LOG, _BEFORE, _JUMP_FROM)  # The columns that change with the scale of the prices.
# Its last row is the table's. The clock counts rows, and those after a break for more than one.
_TIME, _GAP, _CLOCK = range(3)

# The limits below are judgements, tried on daily shares, currencies and bonds, and intraday bars.
_HOUR = 3.6e9
_SATURDAY = 5
_ROOT_HALF_PI = 1.25  # A normal deviation over the mean size.
_STALE_CHANCE = 1e-7  # Unchanged prices come in clusters, so this is passed more often than that.
_FILLER_CHANCE = 3e-5  # Three liquid shares reach it.
_FORGETTING = 0.98  # The rate of unchanged prices rests on 50 weeks, or 50 bars.
_LEAST_INTRADAY_CHANCE = 0.25  # A lull comes on more quickly than the rate can follow.
_FIRST_CHANCE = 0.2  # Before any change. Ten unchanged prices are then a back-filled start.
# A price that is set monthly is unchanged for so many days in a row, and on most days in all.
_MONTH, _MONTHLY = 18, 0.8
_COARSE = 0.2  # A tick is coarse if this share of the changes go exactly back.
_COARSE_RUNS = 4  # A price rests within such a tick this many times longer than its rate says.
_MOST_WEEKS = 64.0
_TICK_GROWTH = 1.02  # At each change, so that a tick of long ago is forgotten.
_SCALE_MOVES, _LATEST_MOVES, _FEWEST_MOVES = 30, 5, 10
_FIRST_DEVIATION = 0.04  # The least, until there have been the fewest moves: a wild share's day.
_CLIP = 4.0  # A move counts in a mean size for at most this many times that mean.
_LEAST_JUMP = 0.01
_UNDONE = 0.25  # A spike ends this near its start, as a part of its size,
_SPIKE_ROWS = 10  # within so many rows, and with the next change of the price.
# Shares do fall by a third and recover within a week. Only a larger jump may last more changes.
_SURE_JUMP, _SPIKE_MOVES = 0.5, 5

_verdict_on_move = inline(verdict_on_move)


class Rows(NamedTuple):
    """Rows of prices, and what the screen makes of them.

    Attributes
    ----------
    times, weekdays : ndarray, shape (n,)
        Microseconds since 1970, and 0 for Monday to 6 for Sunday.
    logs : ndarray, shape (n, d)
        The log prices as they were passed.
    kept : ndarray, shape (n, d)
        The same less their `SHIFT`, and NaN where they are set aside.
    verdicts : ndarray of int8, shape (n, d)
    revises : ndarray, shape (n,)
        How many rows back each one changed `kept`.
    """

    times: Integers
    weekdays: Integers
    logs: Floats
    kept: Floats
    verdicts: np.ndarray
    revises: Integers


def first_memory(d: int) -> Floats:
    """Return the memory before any price."""
    memory = np.zeros((d + 1, _STILL + 7))
    memory[:d, [LOG, _BEFORE]] = np.nan
    memory[:d, _STILL + _SATURDAY :] = _MOST_WEEKS  # An asset rests at weekends until it moves.
    memory[d, _TIME] = -np.inf
    return memory


@kernel
def judge(rows: Rows, first: int, stop: int, memory: Floats, strict: bool, revise: bool) -> bool:
    """Write `kept`, `verdicts` and `revises` of the rows `first` to `stop` − 1; move `memory` on.

    With `strict`, a split's return is left out. Without `revise`, each row stays as first judged.
    Tell whether all is as usual: every price is there and is kept, and nothing was revised.
    """
    d = rows.logs.shape[1]
    _judge(rows, first, stop, memory, strict, REACH if revise else 0, np.empty(d), np.empty(d))
    for t in range(first, stop):
        for i in range(d):
            if rows.revises[t] or rows.verdicts[t, i] > UNCHANGED or np.isnan(rows.kept[t, i]):
                return False
    return True


@loop
def _judge(
    rows: Rows,
    first: int,
    stop: int,
    memory: Floats,
    strict: bool,
    reach: int,
    deviations: Floats,
    scores: Floats,
) -> None:
    d = len(scores)
    table = memory[d]
    for t in range(first, stop):
        gap = max(rows.times[t] - table[_TIME], 1.0)
        step = min(gap, table[_GAP])
        daily = 20 * _HOUR <= step < 96 * _HOUR
        day = rows.weekdays[t] if daily else 0
        table[_TIME], table[_GAP] = rows.times[t], gap
        rows.revises[t] = 0
        if daily and _is_filler(rows.logs[t], memory, day):
            for i in range(d):
                rows.kept[t, i], rows.verdicts[t, i] = np.nan, FILLER
                memory[i, _JUMP_ROWS] += 1
            continue
        # A night or a weekend holds far less variance than its length would give it.
        table[_CLOCK] += np.sqrt(gap / step) if step else 1.0

        for i in range(d):
            deviations[i] = _deviation(memory[i], table[_CLOCK])
            scores[i] = abs(rows.logs[t, i] - memory[i, LOG]) / deviations[i]
        oldest = max(t - reach, 0)
        for i in range(d):
            asset, log = memory[i], rows.logs[t, i]
            asset[MISSED] += 1
            asset[_JUMP_ROWS] += 1
            if np.isnan(log):
                rows.kept[t, i], rows.verdicts[t, i] = np.nan, ORDINARY
                continue
            if log == asset[LOG]:
                verdict = _on_unchanged(rows, t, i, oldest, asset, daily, day)
            else:
                verdict = ORDINARY
                if not np.isnan(asset[LOG]):
                    verdict = _on_move(rows, t, i, oldest, asset, deviations[i], scores, strict)
                    _learn_move(asset, log, table[_CLOCK], day)
                asset[LOG], asset[_MOVED_AT], asset[_MOVED_ON] = log, rows.times[t], table[_CLOCK]
            if verdict != STALE:
                asset[KEPT_AT], asset[MISSED] = rows.times[t], 0
            set_aside = verdict == STALE or _is_left_out(verdict, strict)
            rows.kept[t, i] = np.nan if set_aside else log - asset[SHIFT]
            rows.verdicts[t, i] = verdict


# Prices that stand still.


@inline
def _is_filler(logs: Floats, memory: Floats, day: int) -> bool:
    """Tell whether no asset moves in a daily row, at a weekend or against all odds."""
    chance, priced = 1.0, False
    for i in range(len(logs)):
        if np.isnan(logs[i]):
            continue
        if logs[i] != memory[i, LOG]:
            return False
        priced = True
        if not _in_stale_run(memory[i], True):
            chance *= _chance(memory[i], day)
    return priced and (day >= _SATURDAY or chance < _FILLER_CHANCE)


@loop
def _chance(asset: Floats, day: int) -> float:
    """Return the chance that an honest price is unchanged, by the asset's tick and its record.

    The record is that of its liveliest weekday, which a weekly pattern does not spoil.
    """
    if asset[_RUN]:
        return asset[_CHANCE]
    if not asset[_MOVES]:
        return _FIRST_CHANCE
    rate = 1.0
    for other in range(7):
        if asset[_SEEN + other] >= asset[_SEEN + day] / 2:
            rate = min(rate, (asset[_ZEROS + other] + 1) / (asset[_SEEN + other] + 2))  # Laplace.
    return rate ** (1 / _COARSE_RUNS) if asset[_RETURNING] > _COARSE else rate


@inline
def _in_stale_run(asset: Floats, daily: bool) -> bool:
    is_monthly = daily and asset[_CHANCE] > _MONTHLY and asset[_RETURNING] <= _COARSE
    if is_monthly and asset[_RUN] >= _MONTH:
        return True
    return asset[_CHANCE] ** asset[_RUN] < _STALE_CHANCE


@loop
def _on_unchanged(
    rows: Rows, t: int, i: int, oldest: int, asset: Floats, daily: bool, day: int
) -> int:
    """Judge a price that equals the last, and with it the earlier ones of its run or weekday."""
    asset[_CHANCE] = max(_chance(asset, day), 0.0 if daily else _LEAST_INTRADAY_CHANCE)
    asset[_RUN] += 1
    if _in_stale_run(asset, daily):
        asset[KEPT_AT], asset[MISSED] = asset[_MOVED_AT], max(asset[MISSED], asset[_RUN])
        for s in range(t - 1, oldest - 1, -1):
            if rows.verdicts[s, i] == UNCHANGED:
                _revise(rows, t, s, i, STALE)
            elif rows.times[s] <= asset[_MOVED_AT]:
                if not asset[_MOVES] and rows.verdicts[s, i] == ORDINARY:
                    _revise(rows, t, s, i, STALE)  # Filled backward, the true price comes last.
                break
        return STALE

    asset[_STILL + day] = min(asset[_STILL + day] + 1, _MOST_WEEKS)
    if daily and asset[_CHANCE] ** asset[_STILL + day] < _STALE_CHANCE:
        for s in range(oldest, t):
            if rows.verdicts[s, i] == UNCHANGED and rows.weekdays[s] == day:
                _revise(rows, t, s, i, STALE)
        return STALE
    _count(asset, day, 1.0)
    return UNCHANGED


@inline
def _count(asset: Floats, day: int, unchanged: float) -> None:
    asset[_SEEN + day] = _FORGETTING * asset[_SEEN + day] + 1
    asset[_ZEROS + day] = _FORGETTING * asset[_ZEROS + day] + unchanged


@inline
def _revise(rows: Rows, t: int, s: int, i: int, verdict: int) -> None:
    """Let row t change the verdict on a price of row s."""
    rows.verdicts[s, i] = verdict
    rows.kept[s, i] = rows.logs[s, i] if verdict == ORDINARY else np.nan
    rows.revises[t] = max(rows.revises[t], t - s)


# Prices that move.


@inline
def _deviation(asset: Floats, clock: float) -> float:
    """Return the standard deviation of the move since the last change. It is a tick at least."""
    deviation = _ROOT_HALF_PI * asset[_SCALE]
    if asset[_MOVES] < _FEWEST_MOVES:
        deviation = max(deviation, _FIRST_DEVIATION)
    return max(deviation * np.sqrt(clock - asset[_MOVED_ON]), asset[_TICK], _LEAST_JUMP / LARGE)


@inline
def _is_left_out(verdict: int, strict: bool) -> bool:
    return verdict == UNIT or (strict and verdict == SPLIT)


@inline
def _on_move(
    rows: Rows,
    t: int,
    i: int,
    oldest: int,
    asset: Floats,
    deviation: float,
    scores: Floats,
    strict: bool,
) -> int:
    """Judge a price that differs from the last, and mend the spike or the start that it ends."""
    log, move = rows.logs[t, i], rows.logs[t, i] - asset[LOG]
    if not asset[_MOVES]:  # The last price of a back-filled start is the first true one.
        for s in range(t - 1, oldest - 1, -1):
            if not np.isnan(rows.logs[s, i]) and rows.verdicts[s, i] != FILLER:
                if rows.verdicts[s, i] == STALE:
                    _revise(rows, t, s, i, ORDINARY)
                break

    asset[_JUMP_MOVES] += 1
    most_moves = _SPIKE_MOVES if asset[_JUMP] > _SURE_JUMP else 1
    if asset[_JUMP_MOVES] > most_moves or asset[_JUMP_ROWS] > _SPIKE_ROWS:
        asset[_JUMP] = 0.0
    # A crash may be made good too, but seldom in one step.
    is_back = abs(log - asset[_JUMP_FROM]) < _UNDONE * asset[_JUMP]
    if is_back and abs(move) > min((1 - _UNDONE) * asset[_JUMP], _SURE_JUMP):
        for s in range(max(t - int(asset[_JUMP_ROWS]), oldest), t):
            if not np.isnan(rows.logs[s, i]) and rows.verdicts[s, i] != FILLER:
                _revise(rows, t, s, i, SPIKE)
        asset[SHIFT], asset[_JUMP] = asset[_JUMP_SHIFT], 0.0
        return ORDINARY

    verdict = _verdict_on_move(abs(move), deviation, scores[i] >= LARGE and _is_lone(scores, i))
    if verdict == JUMP and abs(move) < LARGE * _ROOT_HALF_PI * asset[_LATELY]:
        verdict = ORDINARY  # A panic outruns the deviation, and rebounds like a spike.
    if verdict != ORDINARY and asset[_JUMP] < _SURE_JUMP:
        asset[_JUMP], asset[_JUMP_FROM], asset[_JUMP_SHIFT] = abs(move), asset[LOG], asset[SHIFT]
        asset[_JUMP_ROWS] = asset[_JUMP_MOVES] = 0
    if _is_left_out(verdict, strict):
        asset[SHIFT] += move
    return verdict


@loop
def _is_lone(scores: Floats, i: int) -> bool:
    """Tell whether at most half of the other assets with a price share the move of asset i."""
    others = sharing = 0
    for j in range(len(scores)):
        if j != i and not np.isnan(scores[j]):
            others += 1
            sharing += scores[j] > SHARED * scores[i]
    return 2 * sharing <= others


@inline
def _learn_move(asset: Floats, log: float, clock: float, day: int) -> None:
    """Take a change of the price into the asset's record."""
    root_time = np.sqrt(clock - asset[_MOVED_ON])
    is_known = asset[_MOVES] >= _FEWEST_MOVES
    largest = _CLIP * root_time * (asset[_SCALE] if is_known else _FIRST_DEVIATION)
    size = min(abs(log - asset[LOG]), largest)
    asset[_TICK] = min(_TICK_GROWTH * asset[_TICK], size) if asset[_MOVES] else size
    asset[_MOVES] += 1
    weight = 1 / min(asset[_MOVES], _SCALE_MOVES)
    asset[_SCALE] += weight * (size / root_time - asset[_SCALE])
    asset[_LATELY] += (size - asset[_LATELY]) / _LATEST_MOVES
    asset[_RETURNING] += weight * ((log == asset[_BEFORE]) - asset[_RETURNING])
    asset[_BEFORE], asset[_RUN] = asset[LOG], 0
    asset[_STILL + day] /= 2  # Not to zero: before a holiday, a week's price comes a day early.
    _count(asset, day, 0.0)
