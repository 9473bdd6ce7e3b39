"""Random numbers: the streams of NumPy's `Generator(SFC64(seed))`, drawn without a call.

Through a `Generator` each number costs a call by pointer, and each normal a mispredicted branch on
its sign: together more than all the rest of a simulation. Here the generator's four words stay in
registers and the sign comes from a table. The ziggurats (Marsaglia and Tsang, 2000) read the bits
as NumPy does, so the tests can compare the two streams number by number.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .options import Floats, inline, kernel

#: The generator's state in memory, which kernels advance in place, and in registers.
Stream = NDArray[np.uint64]
Words = tuple[np.uint64, np.uint64, np.uint64, np.uint64]

_u = np.uint64
_NORMAL_TAIL, _EXPONENTIAL_TAIL = 3.6541528853610088, 7.69711747013104972


def _ziggurat(
    tail: float, area: float, density: Callable[[float], float], inverse: Callable[[float], float]
) -> tuple[Floats, Floats, Floats]:
    """Return the width, the share under the density, and the height of 256 layers of one area."""
    edges = [tail]
    for _ in range(254):
        edges.append(inverse(area / edges[-1] + density(edges[-1])))
    widths = np.array([area / density(tail), *reversed(edges)])
    inner = np.array([tail, 0.0, *widths[1:-1]]) / widths
    return widths, inner, np.array([1.0, *map(density, widths[1:])])


_widths, _inner, _NORMAL_HEIGHT = _ziggurat(
    _NORMAL_TAIL,
    4.928673233974655e-3,
    lambda x: np.exp(-0.5 * x * x),
    lambda y: np.sqrt(-2.0 * np.log(y)),
)
_NORMAL_WIDTH = np.concatenate([_widths, -_widths]) / 2.0**52
_NORMAL_INNER = (_inner * 2.0**52).astype(np.int64)
_widths, _inner, _EXPONENTIAL_HEIGHT = _ziggurat(
    _EXPONENTIAL_TAIL, 3.949659822581557e-3, lambda x: np.exp(-x), lambda y: -np.log(y)
)
_EXPONENTIAL_WIDTH = _widths / 2.0**53
_EXPONENTIAL_INNER = (_inner * 2.0**53).astype(np.int64)


@inline
def _advance(words: Words) -> tuple[np.uint64, Words]:
    a, b, c, count = words
    bits = a + b + count
    rotated = (c << _u(24)) | (c >> _u(40))
    return bits, (b ^ (b >> _u(11)), c + (c << _u(3)), rotated + bits, count + _u(1))


@inline
def _uniform(words: Words) -> tuple[float, Words]:
    bits, words = _advance(words)
    return float(np.int64(bits >> _u(11))) * 2.0**-53, words


@inline
def _normal(words: Words) -> tuple[float, Words]:
    while True:
        bits, words = _advance(words)
        layer, digits = bits & _u(255), np.int64((bits >> _u(9)) & _u(2**52 - 1))
        x = digits * _NORMAL_WIDTH[bits & _u(511)]
        if digits < _NORMAL_INNER[layer]:
            return x, words
        u, words = _uniform(words)
        while layer == 0:
            v, words = _uniform(words)
            beyond = -np.log1p(-u) / _NORMAL_TAIL
            if -2.0 * np.log1p(-v) > beyond * beyond:
                return (_NORMAL_TAIL + beyond) * (-1.0 if digits & 256 else 1.0), words
            u, words = _uniform(words)
        low = _NORMAL_HEIGHT[layer]
        if (_NORMAL_HEIGHT[layer - _u(1)] - low) * u + low < np.exp(-0.5 * x * x):
            return x, words


@inline
def _exponential(words: Words) -> tuple[float, Words]:
    while True:
        bits, words = _advance(words)
        layer, digits = (bits >> _u(3)) & _u(255), np.int64(bits >> _u(11))
        x = digits * _EXPONENTIAL_WIDTH[layer]
        if digits < _EXPONENTIAL_INNER[layer]:
            return x, words
        u, words = _uniform(words)
        if layer == 0:
            return _EXPONENTIAL_TAIL - np.log1p(-u), words
        low = _EXPONENTIAL_HEIGHT[layer]
        if (_EXPONENTIAL_HEIGHT[layer - _u(1)] - low) * u + low < np.exp(-x):
            return x, words


@kernel
def draw_normals(stream: Stream, scale: float, out: Floats) -> None:
    """Fill `out` with normals of standard deviation `scale`."""
    words = (stream[0], stream[1], stream[2], stream[3])
    for i in range(len(out)):
        x, words = _normal(words)
        out[i] = scale * x
    stream[0], stream[1], stream[2], stream[3] = words


@kernel
def draw_arrivals(stream: Stream, rate: float, span: float, out: Floats) -> int:
    """Write the arrivals of a Poisson process in (0, span], as far as they fit; return how many."""
    words = (stream[0], stream[1], stream[2], stream[3])
    count, time, mean_gap = 0, 1e-300, 1.0 / rate
    while count < len(out):
        gap, words = _exponential(words)
        time += mean_gap * gap
        if time > span:
            break
        out[count] = time
        count += 1
    stream[0], stream[1], stream[2], stream[3] = words
    return count
