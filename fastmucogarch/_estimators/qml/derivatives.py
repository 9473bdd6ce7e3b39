"""Derivatives of the filter's log-likelihoods: of their totals, and of each return's share.

Each row of `blends` holds a weight on the mixture's likelihood and one on the normal likelihood,
whose derivatives take σ_L + σ_W to be fixed.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod

import numpy as np

from fastmucogarch_kernels.mucogarch import scores as kernels
from fastmucogarch_kernels.mucogarch.filtering import MATRICES, SLOPES, Recursion
from fastmucogarch_kernels.numerics.products import BLOCK_COLUMNS, BLOCK_ROWS
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import as_size

from ..._models.mucogarch.filter_maps import FilterMaps

#: The numbers of a backward pass that are held at once. Longer series are filtered twice.
_MOST_RECORDED = 4_000_000
_UNROLLED = (1, 3)  # The packed sizes with a backward kernel of their own.
_local = threading.local()


def _record_width(maps: FilterMaps) -> int:
    width = MATRICES * len(maps.maps.level) + SLOPES + 3 * len(maps.law.table)
    return max(width, BLOCK_COLUMNS)


def room_for(*shape: int) -> Floats:
    """Return this thread's array for records. Fresh memory would cost a third of a pass."""
    if len(getattr(_local, "room", ())) < prod(shape):
        _local.room = np.empty(prod(shape))
    return _local.room[: prod(shape)].reshape(shape)


@contextmanager
def room_released() -> Iterator[None]:
    """Free this thread's array at the end."""
    try:
        yield
    finally:
        vars(_local).clear()


@np.errstate(all="ignore")
def gradients(
    maps: FilterMaps, returns: Floats, y0: Floats | None, blends: Floats
) -> tuple[Floats, Floats]:
    """Return each blend's log-likelihood and its gradient, by a backward pass; NaN on overflow."""
    q, p = maps.slopes.level.shape
    laws, layers = len(blends), len(maps.law.table) - 1
    start, width = maps.start_stack(y0), _record_width(maps)
    length = min(max(_MOST_RECORDED // width, 64), len(returns))
    firsts = range(0, len(returns), length)
    states = [start[0].copy()]
    for first in firsts[:-1]:
        states.append(states[-1].copy())
        maps.advance(returns[first : first + length], states[-1])

    half = as_size(p, _UNROLLED)
    transposed = Recursion(*(np.ascontiguousarray(x.T) for x in maps.maps))
    by_state, by_level = np.zeros((2, laws, p))
    by_maps = np.zeros((laws, 2 * p + -2 * p % BLOCK_ROWS, 2 * p + -2 * p % BLOCK_COLUMNS))
    by_noise = np.zeros((laws, layers))
    values, room = np.zeros(laws), room_for(length, width)
    for first in reversed(firsts):
        part = returns[first : first + length]
        records = room[: len(part)]
        values += blends @ maps.advance(
            part, states.pop(), None, records, blends[:, 1].any().item()
        )
        if not np.isfinite(values).all():
            return np.full(laws, np.nan), np.full((laws, q), np.nan)
        sums = by_state, by_level, by_maps, by_noise
        kernels.pull_back(half, transposed, maps.law.variance, records, blends, *sums)

    by_each = Recursion(
        level=by_level,
        carry=by_maps[:, p : 2 * p, :p],
        decay=by_maps[:, :p, :p],
        feed=by_maps[:, :p, p : 2 * p],
    )
    return values, chain_rule(maps, start, by_state, by_each, by_noise)


def chain_rule(
    maps: FilterMaps, start: Floats, by_state: Floats, by_maps: Recursion, by_noise: Floats
) -> Floats:
    """Turn rows of gradients in the first state, the maps and the noise into those in the point."""
    total, q = by_state @ start[1:].T, len(start) - 1
    for by_map, slopes in zip(by_maps, maps.slopes, strict=True):
        total += by_map.reshape(len(total), -1) @ slopes.reshape(q, -1).T
    total[:, q - by_noise.shape[1] :] += by_noise
    return total


def _in_fours(slopes: Floats) -> Floats:
    """(q, ...) ↦ (⌈q / 4⌉, ..., 4), with zeros for the directions that are added."""
    padded = np.zeros((len(slopes) + -len(slopes) % 4, *slopes.shape[1:]))
    padded[: len(slopes)] = slopes
    return np.moveaxis(padded.reshape(-1, 4, *slopes.shape[1:]), 1, -1).copy()


def score_blocks(
    maps: FilterMaps, returns: Floats, y0: Floats | None, blends: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each block's log-likelihoods and each return's scores; NaN on overflow.

    The scores are (blends, n, q), with zeros after them up to a multiple of 4.
    """
    q, p = maps.slopes.level.shape
    layers = len(maps.law.table)
    start = maps.start_stack(y0)
    state, state_slopes = start[0], _in_fours(start[1:])
    slopes = Recursion(*map(_in_fours, maps.slopes))
    noise = _in_fours(np.eye(q, layers, layers - q))  # The last direction has the last layer.
    width = 4 * len(state_slopes)
    length = int(np.clip(2e7 / ((width + 1) * p * p), 64, 2**14))
    for first in range(0, len(returns), length):
        part = returns[first : first + length]
        records = np.empty((len(part), _record_width(maps)))
        values = blends @ maps.advance(part, state, None, records, blends[:, 1].any().item())
        scores = np.empty((len(blends), len(part), width))
        if np.isfinite(values).all():
            kernels.push_forward(
                maps.maps, slopes, noise, maps.law.variance, records, blends, state_slopes, scores
            )
        else:
            scores.fill(np.nan)
        yield values, scores
