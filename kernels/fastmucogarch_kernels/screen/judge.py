"""One pass over rows of log prices, which judges each by the rows before it.

A row may also revise the verdicts of the `REACH` rows before it: it undoes a spike, or makes a run
of unchanged prices too long to be chance. All else that it needs of the past is in `memory`, so
the verdicts are the same however the rows are cut into calls.
"""

from typing import Any, NamedTuple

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

# The memory is a matrix of floats: a row for each asset, and a last one for the table. These name
# its columns. Saved states hold it, so their order is a stored format. Times are in microseconds.
ASSET = np.dtype(
    [
        ("log_price", float),  # The last one, as it was passed.
        ("shift", float),  # The sum of the returns that were left out.
        ("kept_at", float),  # The time of the last price that was not stale,
        ("missed", float),  # and the number of rows since.
        ("moved_at", float),  # The time of the last change,
        ("moved_on", float),  # and the table's `clock` then.
        ("moves", float),  # The number of changes.
        ("scale", float),  # Their recent mean size, over the root of the `clock` time of each.
        ("tick", float),  # Their recent least size.
        ("log_before", float),  # The log price before the last change,
        ("returning", float),  # and the recent share of changes that went exactly back to it.
        ("run", float),  # The number of unchanged prices in a row,
        ("chance", float),  # and the chance of each, as it was before them.
        ("jump", float),  # The size of a large move that may yet be undone, or 0;
        ("jump_from", float),  # the log price before it,
        ("jump_shift", float),  # the `shift` before it,
        ("jump_rows", float),  # and the rows
        ("jump_moves", float),  # and changes since.
        ("latest_size", float),  # The mean size of the last few changes.
        ("seen", float, 7),  # By weekday: the recent number of prices,
        ("unchanged", float, 7),  # how many of them were unchanged,
        ("still_weeks", float, 7),  # and for how many weeks that has lasted.
    ],
    align=True,
)
TABLE = np.dtype(
    [
        ("time", float),  # Of the last row,
        ("gap", float),  # and from the row before to that one.
        ("clock", float),  # Counts rows, and those after a break for more than one.
    ],
    align=True,
)
#: In annotations: one `ASSET` or `TABLE`, whose fields a kernel reads as attributes.
Record = Any


def column(field: str) -> int:
    """Return the memory's column for a field of `ASSET`."""
    offsets: Any = ASSET.fields
    return offsets[field][1] // np.dtype(float).itemsize


SHIFT, KEPT_AT, MISSED = map(column, ("shift", "kept_at", "missed"))
#: The columns that change with the scale of the prices.
LOG_PRICES = tuple(map(column, ("log_price", "log_before", "jump_from")))
_TABLE_COLUMNS = len(TABLE)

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
        The same less their `shift`, and NaN where they are set aside.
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
    memory = np.zeros(d + 1, ASSET)
    assets = memory[:d]
    assets["log_price"] = assets["log_before"] = np.nan
    assets["still_weeks"][:, _SATURDAY:] = _MOST_WEEKS  # An asset rests at weekends until it moves.
    floats = memory.view(float).reshape(d + 1, -1)
    floats[d, :_TABLE_COLUMNS].view(TABLE)["time"] = -np.inf
    return floats


@kernel
def judge(rows: Rows, first: int, stop: int, memory: Floats, strict: bool, revise: bool) -> bool:
    """Write `kept`, `verdicts` and `revises` of the rows `first` to `stop` − 1; move `memory` on.

    With `strict`, a split's return is left out. Without `revise`, each row stays as first judged.
    Tell whether all is as usual: every price is there and is kept, and nothing was revised.
    """
    d = rows.logs.shape[1]
    assets, table = memory.view(ASSET)[:d, 0], memory[d, :_TABLE_COLUMNS].view(TABLE)[0]
    reach = REACH if revise else 0
    _judge(rows, first, stop, assets, table, strict, reach, np.empty(d), np.empty(d))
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
    assets: np.ndarray,
    table: Record,
    strict: bool,
    reach: int,
    deviations: Floats,
    scores: Floats,
) -> None:
    d = len(scores)
    for t in range(first, stop):
        gap = max(rows.times[t] - table.time, 1.0)
        step = min(gap, table.gap)
        daily = 20 * _HOUR <= step < 96 * _HOUR
        day = rows.weekdays[t] if daily else 0
        table.time, table.gap = rows.times[t], gap
        rows.revises[t] = 0
        if daily and _is_filler(rows.logs[t], assets, day):
            for i in range(d):
                rows.kept[t, i], rows.verdicts[t, i] = np.nan, FILLER
                assets[i].jump_rows += 1
            continue
        # A night or a weekend holds far less variance than its length would give it.
        table.clock += np.sqrt(gap / step) if step else 1.0

        for i in range(d):
            deviations[i] = _deviation(assets[i], table.clock)
            scores[i] = abs(rows.logs[t, i] - assets[i].log_price) / deviations[i]
        oldest = max(t - reach, 0)
        for i in range(d):
            asset, log = assets[i], rows.logs[t, i]
            asset.missed += 1
            asset.jump_rows += 1
            if np.isnan(log):
                rows.kept[t, i], rows.verdicts[t, i] = np.nan, ORDINARY
                continue
            if log == asset.log_price:
                verdict = _on_unchanged(rows, t, i, oldest, asset, daily, day)
            else:
                verdict = ORDINARY
                if not np.isnan(asset.log_price):
                    verdict = _on_move(rows, t, i, oldest, asset, deviations[i], scores, strict)
                    _learn_move(asset, log, table.clock, day)
                asset.log_price, asset.moved_at, asset.moved_on = log, rows.times[t], table.clock
            if verdict != STALE:
                asset.kept_at, asset.missed = rows.times[t], 0
            set_aside = verdict == STALE or _is_left_out(verdict, strict)
            rows.kept[t, i] = np.nan if set_aside else log - asset.shift
            rows.verdicts[t, i] = verdict


# Prices that stand still.


@inline
def _is_filler(logs: Floats, assets: np.ndarray, day: int) -> bool:
    """Tell whether no asset moves in a daily row, at a weekend or against all odds."""
    chance, priced = 1.0, False
    for i in range(len(logs)):
        if np.isnan(logs[i]):
            continue
        if logs[i] != assets[i].log_price:
            return False
        priced = True
        if not _in_stale_run(assets[i], True):
            chance *= _chance(assets[i], day)
    return priced and (day >= _SATURDAY or chance < _FILLER_CHANCE)


@loop
def _chance(asset: Record, day: int) -> float:
    """Return the chance that an honest price is unchanged, by the asset's tick and its record.

    The record is that of its liveliest weekday, which a weekly pattern does not spoil.
    """
    if asset.run:
        return asset.chance
    if not asset.moves:
        return _FIRST_CHANCE
    rate = 1.0
    for other in range(7):
        if asset.seen[other] >= asset.seen[day] / 2:
            rate = min(rate, (asset.unchanged[other] + 1) / (asset.seen[other] + 2))  # Laplace.
    return rate ** (1 / _COARSE_RUNS) if asset.returning > _COARSE else rate


@inline
def _in_stale_run(asset: Record, daily: bool) -> bool:
    is_monthly = daily and asset.chance > _MONTHLY and asset.returning <= _COARSE
    if is_monthly and asset.run >= _MONTH:
        return True
    return asset.chance**asset.run < _STALE_CHANCE


@loop
def _on_unchanged(
    rows: Rows, t: int, i: int, oldest: int, asset: Record, daily: bool, day: int
) -> int:
    """Judge a price that equals the last, and with it the earlier ones of its run or weekday."""
    asset.chance = max(_chance(asset, day), 0.0 if daily else _LEAST_INTRADAY_CHANCE)
    asset.run += 1
    if _in_stale_run(asset, daily):
        asset.kept_at, asset.missed = asset.moved_at, max(asset.missed, asset.run)
        for s in range(t - 1, oldest - 1, -1):
            if rows.verdicts[s, i] == UNCHANGED:
                _revise(rows, t, s, i, STALE)
            elif rows.times[s] <= asset.moved_at:
                if not asset.moves and rows.verdicts[s, i] == ORDINARY:
                    _revise(rows, t, s, i, STALE)  # Filled backward, the true price comes last.
                break
        return STALE

    asset.still_weeks[day] = min(asset.still_weeks[day] + 1, _MOST_WEEKS)
    if daily and asset.chance ** asset.still_weeks[day] < _STALE_CHANCE:
        for s in range(oldest, t):
            if rows.verdicts[s, i] == UNCHANGED and rows.weekdays[s] == day:
                _revise(rows, t, s, i, STALE)
        return STALE
    _count(asset, day, 1.0)
    return UNCHANGED


@inline
def _count(asset: Record, day: int, unchanged: float) -> None:
    asset.seen[day] = _FORGETTING * asset.seen[day] + 1
    asset.unchanged[day] = _FORGETTING * asset.unchanged[day] + unchanged


@inline
def _revise(rows: Rows, t: int, s: int, i: int, verdict: int) -> None:
    """Let row t change the verdict on a price of row s."""
    rows.verdicts[s, i] = verdict
    rows.kept[s, i] = rows.logs[s, i] if verdict == ORDINARY else np.nan
    rows.revises[t] = max(rows.revises[t], t - s)


# Prices that move.


@inline
def _deviation(asset: Record, clock: float) -> float:
    """Return the standard deviation of the move since the last change. It is a tick at least."""
    deviation = _ROOT_HALF_PI * asset.scale
    if asset.moves < _FEWEST_MOVES:
        deviation = max(deviation, _FIRST_DEVIATION)
    return max(deviation * np.sqrt(clock - asset.moved_on), asset.tick, _LEAST_JUMP / LARGE)


@inline
def _is_left_out(verdict: int, strict: bool) -> bool:
    return verdict == UNIT or (strict and verdict == SPLIT)


@inline
def _on_move(
    rows: Rows,
    t: int,
    i: int,
    oldest: int,
    asset: Record,
    deviation: float,
    scores: Floats,
    strict: bool,
) -> int:
    """Judge a price that differs from the last, and mend the spike or the start that it ends."""
    log, move = rows.logs[t, i], rows.logs[t, i] - asset.log_price
    if not asset.moves:  # The last price of a back-filled start is the first true one.
        for s in range(t - 1, oldest - 1, -1):
            if not np.isnan(rows.logs[s, i]) and rows.verdicts[s, i] != FILLER:
                if rows.verdicts[s, i] == STALE:
                    _revise(rows, t, s, i, ORDINARY)
                break

    asset.jump_moves += 1
    most_moves = _SPIKE_MOVES if asset.jump > _SURE_JUMP else 1
    if asset.jump_moves > most_moves or asset.jump_rows > _SPIKE_ROWS:
        asset.jump = 0.0
    # A crash may be made good too, but seldom in one step.
    is_back = abs(log - asset.jump_from) < _UNDONE * asset.jump
    if is_back and abs(move) > min((1 - _UNDONE) * asset.jump, _SURE_JUMP):
        for s in range(max(t - int(asset.jump_rows), oldest), t):
            if not np.isnan(rows.logs[s, i]) and rows.verdicts[s, i] != FILLER:
                _revise(rows, t, s, i, SPIKE)
        asset.shift, asset.jump = asset.jump_shift, 0.0
        return ORDINARY

    verdict = _verdict_on_move(abs(move), deviation, scores[i] >= LARGE and _is_lone(scores, i))
    if verdict == JUMP and abs(move) < LARGE * _ROOT_HALF_PI * asset.latest_size:
        verdict = ORDINARY  # A panic outruns the deviation, and rebounds like a spike.
    if verdict != ORDINARY and asset.jump < _SURE_JUMP:
        asset.jump, asset.jump_from, asset.jump_shift = abs(move), asset.log_price, asset.shift
        asset.jump_rows = asset.jump_moves = 0
    if _is_left_out(verdict, strict):
        asset.shift += move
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
def _learn_move(asset: Record, log: float, clock: float, day: int) -> None:
    """Take a change of the price into the asset's record."""
    root_time = np.sqrt(clock - asset.moved_on)
    is_known = asset.moves >= _FEWEST_MOVES
    largest = _CLIP * root_time * (asset.scale if is_known else _FIRST_DEVIATION)
    size = min(abs(log - asset.log_price), largest)
    asset.tick = min(_TICK_GROWTH * asset.tick, size) if asset.moves else size
    asset.moves += 1
    weight = 1 / min(asset.moves, _SCALE_MOVES)
    asset.scale += weight * (size / root_time - asset.scale)
    asset.latest_size += (size - asset.latest_size) / _LATEST_MOVES
    asset.returning += weight * ((log == asset.log_before) - asset.returning)
    asset.log_before, asset.run = asset.log_price, 0
    asset.still_weeks[day] /= 2  # Not to zero: before a holiday, a week's price comes a day early.
    _count(asset, day, 0.0)
