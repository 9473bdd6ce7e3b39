"""Random numbers in vector lanes: `LANES` SFC64 generators side by side, and Box-Muller.

A NumPy `Generator` costs a call by pointer for each number and a mispredicted branch for many,
which together is more than all the rest of a simulation. Nothing here branches on a number. Each
lane yields the bits of NumPy's `SFC64`, so the tests compare the two number by number.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from ..numerics.elementary import circle_point, expm1_negative, logarithm, unit_float
from ..numerics.lanes import WIDTH, Lanes, load, store, where_top_bit
from ..options import Floats, inline, kernel, loop
from ..pointers import declare
from ..sizes import TILE, tile

#: The generators' state, (4, `LANES`), which kernels advance in place.
Stream = NDArray[np.uint64]
LANES = 32
_WARM_UP = 12  # Pairs of draws.
#: The `WIDTH` words from position `WIDTH` − k have their top bit set in the first k lanes.
_LEADING = np.repeat(np.array([2**63, 0], np.uint64), WIDTH)


class Jumps(NamedTuple):
    """A compound Poisson process of normal jumps, whose variances `vary_sizes` may make random."""

    rate: float  # Per sampling step
    scale: float  # The standard deviation of each coordinate, before `vary_sizes`
    depth: float = 0.0  # For `vary_sizes`; 0 leaves it out


@inline
def _advance(a: Lanes, b: Lanes, c: Lanes, counter: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return a uniform number in (0, 1), and the next a, b and c."""
    bits = a + b + counter
    return unit_float(bits), b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + bits


@loop
def _draw_uniforms(stream: Stream, pairs: int, out: Floats) -> None:
    """Write `pairs` uniforms to both rows of a tile: each lane in turn gives one to each row.

    The rows are filled up to a multiple of `WIDTH` with uniforms that do not count as drawn.
    """
    for lane in range(0, min(LANES, pairs), WIDTH):
        a, b = load(stream, (0, lane)), load(stream, (1, lane))
        c, counter = load(stream, (2, lane)), load(stream, (3, lane))
        for j in range(lane, pairs, LANES):
            first, next_a, next_b, next_c = _advance(a, b, c, counter)
            second, next_a, next_b, next_c = _advance(next_a, next_b, next_c, counter + 1)
            store(out, (0, j), first)
            store(out, (1, j), second)
            if pairs - j >= WIDTH:
                a, b, c = next_a, next_b, next_c
                counter += 2
            else:
                drawn = load(_LEADING, WIDTH - (pairs - j))
                a, b = where_top_bit(drawn, next_a, a), where_top_bit(drawn, next_b, b)
                c = where_top_bit(drawn, next_c, c)
                counter = where_top_bit(drawn, counter + 2, counter)
        store(stream, (0, lane), a)
        store(stream, (1, lane), b)
        store(stream, (2, lane), c)
        store(stream, (3, lane), counter)


@kernel
def seed_stream(key: Stream, purpose: int, index: int, stream: Stream) -> None:
    """Start a stream at a place below a key of three words.

    SFC64's counter keeps generators with different seeds apart for 2⁶⁴ draws, and the first
    rounds spread a difference of one bit over the whole state.
    """
    for lane in range(LANES):
        stream[0, lane] = key[0] ^ np.uint64(index)
        stream[1, lane] = key[1] ^ np.uint64(lane)
        stream[2, lane] = key[2] ^ np.uint64(purpose)
        stream[3, lane] = 1
    _draw_uniforms(stream, _WARM_UP * stream.shape[1], tile((0, 0)))


def new_stream(key: Stream, purpose: int, index: int) -> Stream:
    """Return the stream that `seed_stream` starts."""
    stream = np.empty((4, LANES), np.uint64)
    seed_stream(key, purpose, index, stream)
    return stream


@kernel
def draw_normals(stream: Stream, scale: float, out: Floats) -> int:
    """Fill the vector `out` with normals of standard deviation `scale`; return their number."""
    uniforms, spare = tile((0, 0)), tile((0,))[0]
    for first in range(0, len(out), TILE):
        count = min(TILE, len(out) - first)
        pairs = (count + 1) >> 1
        _draw_uniforms(stream, pairs, uniforms)
        for j in range(0, pairs, WIDTH):
            store(uniforms, (0, j), logarithm(load(uniforms, (0, j))))
        # Whole lanes would pass the end of `out` if the count is no multiple of theirs.
        ragged = count % (2 * WIDTH) > 0
        target = spare if ragged else out[first:]
        # Backwards, so that the sines overwrite what the last cosines spill into their half.
        for j in range((pairs - 1) // WIDTH * WIDTH, -1, -WIDTH):
            radius = scale * math.sqrt(-2.0 * load(uniforms, (0, j)))
            cosine, sine = circle_point(load(uniforms, (1, j)))
            store(target, j, radius * cosine)
            store(target, pairs + j, radius * sine)
        if ragged:
            for j in range(count):
                out[np.uintp(first + j)] = spare[j]
    return len(out)


_address_of, call_normals = declare(types.uint64[:, ::1], types.float64, types.float64[::1])


@cache
def normals_address() -> int:
    """Return the address of `draw_normals`, for `call_normals`."""
    return _address_of(draw_normals)


@kernel
def draw_arrivals(stream: Stream, rate: float, span: float, times: Floats) -> int:
    """Draw a Poisson process on (0, span], as far as `times` has room; return the count."""
    uniforms, gaps = tile((0, 0)), tile((0,))[0]
    count, time, mean_gap = 0, 0.0, 1.0 / rate
    while count < len(times) and time <= span:
        width = min(int(min(rate * (span - time) + 2.0, TILE)), len(times) - count)
        pairs = (width + 1) >> 1
        _draw_uniforms(stream, pairs, uniforms)
        for row in range(2):
            for j in range(0, pairs, WIDTH):
                store(gaps, row * pairs + j, -mean_gap * logarithm(load(uniforms, (row, j))))
        for j in range(width):
            time += gaps[j]
            if time > span:
                break
            times[np.uintp(count)] = time
            count += 1
    return count


@kernel
def vary_sizes(stream: Stream, depth: float, jumps: Floats) -> None:
    """Multiply each row's variance by E exp(−`depth` U), for an exponential E and a uniform U.

    That product has a density proportional to (exp(−u) − exp(−u e^depth)) / u: a gamma process's
    jumps, less those of one on a smaller scale.
    """
    uniforms = tile((0, 0))
    for first in range(0, len(jumps), TILE):
        count = min(TILE, len(jumps) - first)
        _draw_uniforms(stream, count, uniforms)
        for j in range(0, count, WIDTH):
            shrink = 1.0 + expm1_negative(-depth * load(uniforms, (1, j)))
            variance = abs(logarithm(load(uniforms, (0, j)))) * shrink
            store(uniforms, (0, j), math.sqrt(variance))
        for i in range(jumps.shape[1]):
            for j in range(count):
                jumps[np.uintp(first + j), i] *= uniforms[0, j]
