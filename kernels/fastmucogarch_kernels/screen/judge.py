"""One pass over rows of log prices, which judges each by the rows before it.

A row may also revise the verdicts of earlier ones: it undoes a spike, decides on a split, or makes
a run of unchanged prices too long to be chance. All else that it needs of the past is in the
`Memory`, so a later call can go on with further rows.
"""

from typing import Any, NamedTuple

import numpy as np

from ..options import Floats, Integers, inline, kernel, loop
from ..sizes import vector
from .verdicts import (
    CRASH,
    DECLARED,
    DOUBT,
    FILLER,
    JUMP,
    LARGE,
    LEAST_SPLIT,
    OFF,
    ORDINARY,
    SHARED,
    SPIKE,
    SPLIT,
    STALE,
    STRICT,
    UNCHANGED,
    UNIT,
    UNSEEN,
    is_small,
    nearest_ratio,
    verdict_on_move,
)

#: What is remembered of each asset. Times are in microseconds.
ASSET = np.dtype(
    [
        ("log_price", float),  # The last one, as it was passed.
        ("shift", float),  # The sum of the log ratios that were left out.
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
        ("split", float),  # The log ratio of a split on which the next days are to decide, or 0;
        ("split_taken", float),  # 1 if it is left out meanwhile;
        ("split_at", float),  # its time,
        ("split_on", float),  # and the table's `clock`
        ("split_scale", float),  # and the asset's `scale` then;
        ("split_rows", float),  # the rows
        ("split_moves", float),  # and changes since,
        ("split_squares", float),  # and the sum of their squares.
        ("declared", float),  # The log ratio that the user declared for the next change, or NaN.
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
Records = np.ndarray

# The limits below are judgements, tried on daily shares, currencies and bonds, and intraday bars.
_HOUR = 3.6e9
_REACH = 64  # The rows that stale prices can revise. A weekly pattern shows within nine weeks.
_SATURDAY = 5
_ROOT_HALF_PI = 1.25  # A normal deviation over the mean size.
_STALE_CHANCE = 1e-7  # Unchanged prices come in clusters, so this is passed more often than that.
_FILLER_CHANCE = 3e-5  # Three liquid shares reach it.
_FEW_STALE_CHANCE = 1e-12  # For a row in which under half of the prices are unchanged.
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
# So many changes decide on a split, and in intraday prices at least so much time.
_DECIDING_MOVES, _DECIDING_TIME = 5, 72 * _HOUR
# Their root mean square, in local deviations, is calm under the first, as after 95% of ordinary
# days. Over the second it is wild. A crash by a half leaves no day's deviation under the third.
_CALM, _WILD, _LEAST_DAILY = 2.0, 3.0, 0.015
_ANOTHER_SPLIT = 0.3  # No smaller move is near a ratio.
# A declared split is not in the prices if it would make a move of so many deviations, or this size.
_UNSEEN, _SURELY_UNSEEN = 4.0, 0.15


class Rows(NamedTuple):
    """Rows of prices, and what the screen makes of them.

    Attributes
    ----------
    times, weekdays : ndarray, shape (n,)
        Microseconds since 1970, and 0 for Monday to 6 for Sunday.
    logs : ndarray, shape (n, d)
        The log prices as they were passed.
    declared : ndarray, shape (n, d), or (0, d) if there is none
        The changes of the log prices that the user ascribes to splits; NaN elsewhere.
    kept : ndarray, shape (n, d)
        The same less their `shift`, and NaN where they are set aside.
    verdicts : ndarray of int8, shape (n, d)
    revises : ndarray, shape (n,)
        How many rows back each one changed `kept`, or would have changed an earlier call's rows.
    """

    times: Integers
    weekdays: Integers
    logs: Floats
    declared: Floats
    kept: Floats
    verdicts: np.ndarray
    revises: Integers


class Memory(NamedTuple):
    """An `ASSET` for each asset, and one `TABLE`."""

    assets: Records
    table: Records


def first_memory(d: int) -> Memory:
    """Return the memory before any price."""
    assets, table = np.zeros(d, ASSET), np.zeros(1, TABLE)
    assets["log_price"] = assets["log_before"] = assets["declared"] = np.nan
    assets["still_weeks"][:, _SATURDAY:] = _MOST_WEEKS  # An asset rests at weekends until it moves.
    table["time"] = -np.inf
    return Memory(assets, table)


def judge(rows: Rows, before: Memory, mode: int, revise: bool = True) -> tuple[Memory, bool]:
    """Write the rows' `kept`, `verdicts` and `revises`, and return the memory after them.

    Without `revise`, each row stays as first judged. Also tell whether all is as usual: nothing but
    large moves was found, and no verdict on the rows of an earlier call can have changed.
    """
    # `copy` takes records field by field, which an update by one row would notice.
    assets = np.frombuffer(bytearray(before.assets.tobytes()), ASSET)
    table = np.frombuffer(bytearray(before.table.tobytes()), TABLE)
    return Memory(assets, table), _judge_rows(rows, assets, table, mode, revise)


@kernel
def _judge_rows(rows: Rows, assets: Records, table: Records, mode: int, revise: bool) -> bool:
    d, is_usual = len(assets), True
    for i in range(d):
        if assets[i].run and not assets[i].moves:  # A start that was filled backward may end.
            is_usual = False
    _judge(rows, assets, table[0], mode, revise, Changes(vector(d), vector(d)))
    for t in range(len(rows.logs)):
        for i in range(d):
            if rows.verdicts[t, i] > UNIT or rows.revises[t] > t:
                return False
    return is_usual


class Changes(NamedTuple):
    """Each asset's change in a row, NaN if it has none, and the deviation that it should have."""

    moves: Floats
    deviations: Floats


@loop
def _judge(
    rows: Rows, assets: Records, table: Record, mode: int, revise: bool, changes: Changes
) -> None:
    d = len(assets)
    for t in range(len(rows.logs)):
        gap = max(rows.times[t] - table.time, 1.0)
        step = min(gap, table.gap)
        daily = 20 * _HOUR <= step < 96 * _HOUR and mode != OFF
        day = rows.weekdays[t] if daily else 0
        table.time, table.gap = rows.times[t], gap
        rows.revises[t] = 0
        for i in range(d):
            assets[i].jump_rows += 1
            assets[i].split_rows += 1
            if len(rows.declared) and not np.isnan(rows.declared[t, i]):
                assets[i].declared = rows.declared[t, i]
        if daily and _is_filler(rows.logs[t], assets, day):
            for i in range(d):
                rows.kept[t, i], rows.verdicts[t, i] = np.nan, FILLER
            continue
        # A night or a weekend holds far less variance than its length would give it.
        table.clock += np.sqrt(gap / step) if step else 1.0

        is_copied = daily and _is_copied(rows.logs[t], assets, day)
        for i in range(d):
            move = rows.logs[t, i] - assets[i].log_price
            changes.moves[i] = np.nan if is_copied and move == 0 else move
            changes.deviations[i] = _deviation(assets[i], table.clock)
        oldest = 0 if revise else t
        for i in range(d):
            asset, log = assets[i], rows.logs[t, i]
            asset.missed += 1
            if np.isnan(log):
                rows.kept[t, i], rows.verdicts[t, i] = np.nan, ORDINARY
                continue
            verdict = ORDINARY
            if log != asset.log_price:
                if not np.isnan(asset.log_price):
                    verdict = _on_move(rows, t, i, oldest, asset, changes, table.clock, mode)
                    _learn_move(asset, log, table.clock, day)
                asset.log_price, asset.moved_at, asset.moved_on = log, rows.times[t], table.clock
                asset.declared = np.nan
            elif mode != OFF:
                verdict = _on_unchanged(rows, t, i, max(oldest, t - _REACH), asset, daily, day)
                if is_copied:
                    verdict = STALE
            if verdict != STALE:
                asset.kept_at, asset.missed = rows.times[t], 0
            rows.kept[t, i] = np.nan if verdict == STALE else log - asset.shift
            rows.verdicts[t, i] = verdict


# Prices that stand still.


@inline
def _is_filler(logs: Floats, assets: Records, day: int) -> bool:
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


@inline
def _is_copied(logs: Floats, assets: Records, day: int) -> bool:
    """Tell whether more prices of a daily row repeat the last than chance can explain."""
    priced = unchanged = 0
    for i in range(len(logs)):
        priced += not np.isnan(logs[i])
    log_chance = 0.0
    for i in range(len(logs)):
        if logs[i] == assets[i].log_price and not _in_stale_run(assets[i], True):
            # The ratios multiply to the number of ways to choose so many of the assets.
            log_chance += np.log(_chance(assets[i], day) * (priced - unchanged) / (unchanged + 1))
            unchanged += 1
    return log_chance < np.log(_FILLER_CHANCE if 2 * unchanged > priced else _FEW_STALE_CHANCE)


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
        share = (asset.unchanged[other] + 1) / (asset.seen[other] + 2)  # Laplace's rule.
        rate = min(rate, share if asset.seen[other] >= asset.seen[day] / 2 else 1.0)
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
def _on_move(
    rows: Rows,
    t: int,
    i: int,
    oldest: int,
    asset: Record,
    changes: Changes,
    clock: float,
    mode: int,
) -> int:
    """Judge a price that differs from the last, and the earlier ones on which it sheds light."""
    move, deviation = changes.moves[i], changes.deviations[i]
    if not np.isnan(asset.declared):
        asset.jump = asset.split = 0.0
        if abs(move - asset.declared) > max(abs(move), min(_UNSEEN * deviation, _SURELY_UNSEEN)):
            return UNSEEN
        asset.shift += asset.declared
        return DECLARED
    if mode == OFF:
        return ORDINARY
    if not asset.moves:
        _restore_first_price(rows, t, i, oldest)
    if _ends_spike(rows, t, i, oldest, asset):
        return ORDINARY
    if asset.split:
        _review_split(rows, t, i, oldest, asset, changes, clock)
    if abs(move) < min(LEAST_SPLIT * deviation, 1.0):
        return ORDINARY

    market = _median_of_others(changes, i, False)
    verdict = verdict_on_move(move, market, deviation, _is_lone(changes, i))
    if verdict == JUMP and abs(move) < LARGE * _ROOT_HALF_PI * asset.latest_size:
        verdict = ORDINARY  # A panic outruns the deviation, and rebounds like a spike.
    if verdict != ORDINARY and asset.jump < _SURE_JUMP:
        asset.jump, asset.jump_from, asset.jump_shift = abs(move), asset.log_price, asset.shift
        asset.jump_rows = asset.jump_moves = 0
    ratio = move if verdict == CRASH else nearest_ratio(move)
    if mode == STRICT and verdict in (DOUBT, CRASH):
        verdict = SPLIT
    elif verdict in (DOUBT, SPLIT) and mode != STRICT:
        asset.split, asset.split_taken = ratio, verdict == SPLIT
        asset.split_at, asset.split_on = rows.times[t], clock
        asset.split_scale = deviation / np.sqrt(clock - asset.moved_on)
        asset.split_rows = asset.split_moves = asset.split_squares = 0
    if verdict in (SPLIT, UNIT):
        asset.shift += ratio
    return verdict


@inline
def _restore_first_price(rows: Rows, t: int, i: int, oldest: int) -> None:
    """Keep the last price of a start that was filled backward: it is the first true one."""
    for s in range(t - 1, oldest - 1, -1):
        if not np.isnan(rows.logs[s, i]) and rows.verdicts[s, i] != FILLER:
            if rows.verdicts[s, i] == STALE:
                _revise(rows, t, s, i, ORDINARY)
            break


@inline
def _ends_spike(rows: Rows, t: int, i: int, oldest: int, asset: Record) -> bool:
    """Tell whether a move undoes a large one, and if so set aside the prices between."""
    log = rows.logs[t, i]
    asset.jump_moves += 1
    most_moves = _SPIKE_MOVES if asset.jump > _SURE_JUMP else 1
    if asset.jump_moves > most_moves or asset.jump_rows > _SPIKE_ROWS:
        asset.jump = 0.0
    # A crash may be made good too, but seldom in one step.
    is_back = abs(log - asset.jump_from) < _UNDONE * asset.jump
    if not is_back or abs(log - asset.log_price) <= min((1 - _UNDONE) * asset.jump, _SURE_JUMP):
        return False
    for s in range(max(t - int(asset.jump_rows), oldest), t):
        if not np.isnan(rows.logs[s, i]) and rows.verdicts[s, i] != FILLER:
            _revise(rows, t, s, i, SPIKE)
    if asset.jump_rows > t:
        rows.revises[t] = max(rows.revises[t], int(asset.jump_rows))
    if asset.split_rows <= asset.jump_rows:
        asset.split = 0.0
    asset.shift, asset.jump = asset.jump_shift, 0.0
    return True


@loop
def _review_split(
    rows: Rows, t: int, i: int, oldest: int, asset: Record, changes: Changes, clock: float
) -> None:
    """Take in a move that follows a possible split, and decide on that once enough are known."""
    # Days that are wild for most assets say less about this one.
    market = min(max(_median_of_others(changes, i, True), 1.0), _CALM)
    asset.split_squares += (changes.moves[i] / market) ** 2
    asset.split_moves += 1
    usual = asset.split_scale**2 * (clock - asset.split_on)
    usual *= max(_DECIDING_MOVES / asset.split_moves, 1.0)
    if not is_small(asset.split):
        usual = max(usual, _LEAST_DAILY**2 * _DECIDING_MOVES)
    is_split = asset.split_squares < usual * (_WILD if asset.split_taken else _CALM) ** 2
    is_another = abs(changes.moves[i]) > _ANOTHER_SPLIT
    is_split = is_split and not is_another
    elapsed = rows.times[t] - asset.split_at
    is_due = asset.split_moves >= _DECIDING_MOVES and elapsed >= _DECIDING_TIME
    # A crash that was left out is put back at once. Another such move ends the wait too.
    is_urgent = asset.split_taken and not is_split
    if not (is_due or is_urgent or is_another):
        return
    row, change = t - int(asset.split_rows), (is_split - asset.split_taken) * asset.split
    asset.split = 0.0
    if row < 0:
        rows.revises[t] = max(rows.revises[t], t - row)
    if row >= oldest:
        rows.verdicts[row, i] = SPLIT if is_split else CRASH
    if row >= oldest and change:
        for s in range(row, t):
            rows.kept[s, i] -= change
        asset.shift += change
        if asset.jump_rows < asset.split_rows:
            asset.jump_shift += change
        rows.revises[t] = max(rows.revises[t], t - row)


@inline
def _score(changes: Changes, i: int) -> float:
    return abs(changes.moves[i]) / changes.deviations[i]


@loop
def _median_of_others(changes: Changes, i: int, of_scores: bool) -> float:
    """Return the other assets' median move, or its size in deviations; 0 if none has a price.

    Only large moves need it, so it is found by counting, which takes no scratch array.
    """
    d = len(changes.moves)
    for j in range(d):
        own = _score(changes, j) if of_scores else changes.moves[j]
        if j == i or np.isnan(own):
            continue
        below = above = others = 0
        for k in range(d):
            other = _score(changes, k) if of_scores else changes.moves[k]
            if k != i and not np.isnan(other):
                others += 1
                below += other < own
                above += other > own
        if 2 * below < others and 2 * above <= others:
            return own
    return 0.0


@loop
def _is_lone(changes: Changes, i: int) -> bool:
    """Tell whether at most half of the other assets with a price share the move of asset i."""
    others = sharing = 0
    for j in range(len(changes.moves)):
        if j != i and not np.isnan(changes.moves[j]):
            others += 1
            sharing += _score(changes, j) > SHARED * _score(changes, i)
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
