"""Random numbers in vector lanes: `LANES` SFC64 generators side by side, and Box-Muller.

A NumPy `Generator` costs a call by pointer for each number and a mispredicted branch for many,
which together is more than all the rest of a simulation. Nothing here branches on a number. Each
lane yields the bits of NumPy's `SFC64`, so the tests compare the two number by number.
"""

import numpy as np
from numpy.typing import NDArray

from ..numerics.elementary import circle_point, logarithm, unit_float
from ..options import Floats, inline, kernel, loop
from ..sizes import TILE, tile

#: The generators' state, (4, `LANES`), which kernels advance in place.
Stream = NDArray[np.uint64]
_Words = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
LANES = 32
_WARM_UP = 12  # Pairs of draws.
_u = np.uint64


@inline
def _advance(words: _Words) -> tuple[float, _Words]:
    a, b, c, steps = words
    bits, rotated = a + b + steps, (c << _u(24)) | (c >> _u(40))
    return unit_float(bits), (b ^ (b >> _u(11)), c + (c << _u(3)), rotated + bits, steps + _u(1))


@loop
def _draw_uniforms(stream: Stream, pairs: int, out: Floats) -> None:
    """Write uniforms in (0, 1): each lane in turn gives one to each half of `out[: 2 pairs]`."""
    for first in range(0, pairs, LANES):
        for lane in range(min(LANES, pairs - first)):
            words = (stream[0, lane], stream[1, lane], stream[2, lane], stream[3, lane])
            out[np.uintp(first + lane)], words = _advance(words)
            out[np.uintp(pairs + first + lane)], words = _advance(words)
            stream[0, lane], stream[1, lane], stream[2, lane], stream[3, lane] = words


@kernel
def new_stream(key: Stream, purpose: int, index: int) -> Stream:
    """Return the stream at a place below a key of three words.

    SFC64's counter keeps generators with different seeds apart for 2⁶⁴ draws, and the first
    rounds spread a difference of one bit over the whole state.
    """
    stream, unused = np.empty((4, LANES), _u), tile((0,))[0]
    for lane in range(LANES):
        stream[0, lane], stream[1, lane] = key[0] ^ _u(index), key[1] ^ _u(lane)
        stream[2, lane], stream[3, lane] = key[2] ^ _u(purpose), 1
    for _ in range(_WARM_UP):
        _draw_uniforms(stream, stream.shape[1], unused)
    return stream


@inline
def _box_muller(uniforms: Floats, pairs: int, scale: float, out: Floats) -> None:
    for j in range(pairs):
        uniforms[j] = -2.0 * logarithm(uniforms[j])
    for j in range(pairs):
        other = np.uintp(pairs + j)
        x, y = circle_point(uniforms[other])
        radius = scale * np.sqrt(uniforms[j])
        out[j], out[other] = radius * x, radius * y


@loop
def draw_normals(stream: Stream, scale: float, out: Floats) -> None:
    """Fill `out` with normals of standard deviation `scale`."""
    uniforms, last = tile((0,))[0], tile((0,))[0]
    for first in range(0, len(out), TILE):
        count = min(TILE, len(out) - first)
        pairs = (count + 1) >> 1
        _draw_uniforms(stream, pairs, uniforms)
        _box_muller(uniforms, pairs, scale, last if count & 1 else out[first:])
        for j in range(count if count & 1 else 0):
            out[np.uintp(first + j)] = last[j]


@kernel
def draw_jumps(
    stream: Stream, rate: float, size: float, span: float, times: Floats, jumps: Floats
) -> int:
    """Draw a compound Poisson process on (0, span], as far as `times` has room; return the count.

    Its jumps, of standard deviation `size`, go row by row to the vector `jumps`.
    """
    gaps, count, time, mean_gap = tile((0,))[0], 0, 0.0, 1.0 / rate
    while count < len(times) and time <= span:
        width = min(int(min(rate * (span - time) + 2.0, TILE)), len(times) - count)
        _draw_uniforms(stream, (width + 1) >> 1, gaps)
        for j in range(width):
            gaps[j] = mean_gap * logarithm(gaps[j])
        for j in range(width):
            time -= gaps[j]
            if time > span:
                break
            times[np.uintp(count)] = time
            count += 1
    draw_normals(stream, size, jumps[: count * (len(jumps) // len(times))])
    return count
