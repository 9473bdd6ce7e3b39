"""What the screen can make of a price, and its rule for large moves.

The reader shares this rule and must not load Numba, so this file is plain Python.
"""

from math import log

# ORDINARY includes a missing price. UNCHANGED and JUMP are innocent until later prices show that
# they were STALE or a SPIKE.
ORDINARY, UNCHANGED, JUMP, SPLIT, UNIT, SPIKE, STALE, FILLER = range(8)

#: A move is large beyond this many local deviations. A 3:2 split is, up to a deviation of 5%.
LARGE = 8.0
#: Another asset shares a large move if its own, in its own deviations, is this part of it.
SHARED = 0.15

# The limits below are judgements.
_UNIT = log(50)  # No market moves so far in a step, and pence to pounds moves further.
_ANY_RATIO = log(2.7)  # Beyond this, every ratio is near a whole number.
_RATIOS = (log(3 / 2), log(2))
# A split comes with an ordinary move. That is within so many deviations,
_NEAR = 2.5
_LEAST_NEAR, _MOST_NEAR = 0.1, 0.2  # kept between these parts of the split.


def verdict_on_move(size: float, deviation: float, lone: bool) -> int:
    """Judge a change of the log price by its size, and by whether the other assets were calm."""
    if size > _UNIT:
        return UNIT
    if size < LARGE * deviation:
        return ORDINARY
    if size > _ANY_RATIO:
        return SPLIT
    if not lone:
        return ORDINARY
    for ratio in _RATIOS:
        tolerance = min(max(_NEAR * deviation, _LEAST_NEAR * ratio), _MOST_NEAR * ratio)
        if abs(size - ratio) < tolerance:
            return SPLIT
    return JUMP
