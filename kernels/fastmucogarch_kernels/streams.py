"""Random numbers in vector lanes: `LANES` SFC64 generators side by side, and Box-Muller.

A NumPy `Generator` costs a call by pointer for each number and a mispredicted branch for many,
which together is more than all the rest of a simulation. Nothing here branches on a number. Each
lane yields the bits of NumPy's `SFC64`, so the tests compare the two number by number.
"""

import numpy as np
from numpy.typing import NDArray

from .elementary import circle_point, logarithm, unit_float
from .options import Floats, inline, kernel, loop
from .sizes import TILE, tile

#: The generators' state, (4, `LANES`), which kernels advance in place.
Stream = NDArray[np.uint64]
LANES = 64
_WARM_UP = 24
_u = np.uint64


@loop
def _draw_uniforms(stream: Stream, count: int, out: Floats) -> None:
    """Write `count` uniforms in (0, 1), taken from the lanes in turn."""
    for first in range(0, count, LANES):
        for lane in range(min(LANES, count - first)):
            a, b, c, steps = stream[0, lane], stream[1, lane], stream[2, lane], stream[3, lane]
            bits = a + b + steps
            stream[0, lane], stream[1, lane] = b ^ (b >> _u(11)), c + (c << _u(3))
            stream[2, lane], stream[3, lane] = ((c << _u(24)) | (c >> _u(40))) + bits, steps + _u(1)
            out[np.uintp(first + lane)] = unit_float(bits)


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
        uniforms[j] = scale * np.sqrt(-2.0 * logarithm(uniforms[j]))
    for j in range(pairs):
        other = np.uintp(pairs + j)
        x, y = circle_point(uniforms[other])
        out[j], out[other] = uniforms[j] * x, uniforms[j] * y


@loop
def draw_normals(stream: Stream, scale: float, out: Floats) -> None:
    """Fill `out` with normals of standard deviation `scale`."""
    uniforms, last = tile((0,))[0], tile((0,))[0]
    for first in range(0, len(out), TILE):
        count = min(TILE, len(out) - first)
        pairs = (count + 1) >> 1
        _draw_uniforms(stream, 2 * pairs, uniforms)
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
        _draw_uniforms(stream, width, gaps)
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
