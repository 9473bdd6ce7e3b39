"""What the screen can make of a price, and its rules for large moves."""

from math import log

from ..options import inline

ORDINARY = 0  # Also a missing price.
UNCHANGED = 1  # Until later prices show that it was STALE.
JUMP = 2  # A large move, until later prices show that it was a SPIKE.
DOUBT = 3  # A move that may be a split, and is kept until the next days decide.
CRASH = 4  # One that they did not show to be a split, or that is huge and near no ratio.
SPLIT = 5
UNIT = 6
DECLARED = 7  # A split of which the user told.
UNSEEN = 8  # One of which the user told, but which the prices do not show.
SPIKE = 9
STALE = 10
FILLER = 11

#: The modes. In all of them a split that the user declares is followed.
AUTO, STRICT, OFF = range(3)

#: A move is large beyond this many local deviations.
LARGE = 8.0
#: Another asset shares a large move if its own, in its own deviations, is this part of it.
SHARED = 0.15
#: Beyond this, a move is doubtful whatever the other assets do.
HUGE = log(2.7)

# In 10,500 years of single shares, 5 real moves came within 3 deviations and 6% of a ratio of 2 or
# more, and 56 of a fall by a third. A split on an ordinary day comes that near in 97% of cases.
_RATIOS = tuple(map(log, (2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30, 40, 50)))
_THREE_FOR_TWO = -log(3 / 2)
_NEAR, _LEAST_NEAR, _MOST_NEAR = 3.0, 0.03, 0.06
_FAIRLY_NEAR = 0.09  # A judgement, for a split on a day of news.
#: A split is beyond so many deviations.
LEAST_SPLIT = 6.0
_QUIET = 0.04  # The real moves near a ratio that calm days followed were in wilder shares.
_TEN = log(10)


@inline
def nearest_ratio(move: float) -> float:
    """Return the nearest change of the log price that a split or a change of unit would make."""
    size, sign = abs(move), 1.0 if move > 0 else -1.0
    nearest = sign * _TEN * max(round(size / _TEN), 2)
    for ratio in _RATIOS:
        if abs(size - ratio) < abs(move - nearest):
            nearest = sign * ratio
    return _THREE_FOR_TWO if abs(move - _THREE_FOR_TWO) < abs(move - nearest) else nearest


@inline
def is_small(ratio: float) -> bool:
    """Tell whether a log ratio is that of 3 for 2, which real falls often come near."""
    return ratio == _THREE_FOR_TWO


@inline
def verdict_on_move(move: float, market: float, deviation: float, lone: bool) -> int:
    """Judge a change of the log price, given the other assets' median change."""
    size, ratio = abs(move), nearest_ratio(move)
    distance = min(abs(move - ratio), abs(move - market - ratio))
    is_near = distance < min(max(_NEAR * deviation, _LEAST_NEAR), _MOST_NEAR)
    if abs(ratio) > _RATIOS[-1]:  # A power of ten.
        return UNIT if distance < max(_FAIRLY_NEAR, _NEAR * deviation) else CRASH
    if size < LEAST_SPLIT * deviation:
        return ORDINARY
    if is_small(ratio):
        if is_near and lone:
            return DOUBT
    elif is_near and deviation < _QUIET and (lone or size > HUGE):
        return SPLIT
    elif distance < _FAIRLY_NEAR:
        return DOUBT
    if size < LARGE * deviation:
        return ORDINARY
    if size > HUGE:
        return CRASH
    return JUMP if lone else ORDINARY
