"""Paths of the component model, from event to event: an event is a jump or a point of the grid.

Between events each component decays by one factor, and at a jump z, with x = V^½ z,

    ΔY_k = ℓ_k(s) (outer_k x x' + common_k z'z V) + own_k diag(ℓ_k(x_i) x_i²)

Time is counted in sampling steps, and symmetric matrices are packed. Several paths lie one after
the other on a single axis of time, so that short ones share their loops over events.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..numerics.cholesky import colour_packed
from ..numerics.elementary import expm1_negative
from ..numerics.linear_algebra import position
from ..options import Floats, inline, kernel
from ..sizes import Size, length, packed, vector

#: The dimensions with kernels of their own.
UNROLLED = range(1, 6)


class Feeds(NamedTuple):
    """What V consists of. The vectors hold a number for each component, as in the formula above."""

    floor: Floats  # Packed C
    outer: Floats
    common: Floats
    own: Floats
    leverage: Floats


class Events(NamedTuple):
    """The events in order, with what happens to Y in the interval that ends at each."""

    is_jump: NDArray[np.bool_]
    decay: Floats  # (K, events): Y at its end, over Y at its start
    area: Floats  # (K, events): the area under Y, over Y at its start


@kernel
def schedule(times: Floats, grid: Floats, rates: Floats, substeps: int, events: Events) -> None:
    """Merge the times of the jumps with the points of the grid, the last of which ends them.

    `rates` are the components' rates of decay. With `substeps` > 0 the areas are Euler's sums.
    """
    count = len(events.is_jump)
    clock = np.empty(count + 1)
    clock[0] = 0.0
    jump = np.uintp(0)
    for event in range(count):
        # Selections in place of branches, which would be mispredicted.
        arrival = times[jump] if jump < len(times) else np.inf
        point = grid[np.uintp(event) - jump]
        is_jump = arrival <= point
        events.is_jump[event] = is_jump
        clock[event + 1] = arrival if is_jump else point
        jump += np.uintp(is_jump)
    for k in range(len(rates)):
        rate, decay, area = rates[k], events.decay[k], events.area[k]
        gain = -1.0 / rate
        for event in range(count):
            change = expm1_negative(rate * (clock[event] - clock[event + 1]))
            decay[event] = 1.0 + change
            area[event] = gain * change
        if substeps:
            # A geometric series, over the substeps that start in the interval.
            step = 1.0 / substeps
            gain = step / expm1_negative(-rate * step)
            for event in range(count):
                start = clock[event] * substeps
                first, stop = np.ceil(start), np.ceil(clock[event + 1] * substeps)
                lead = 1.0 + expm1_negative(rate * step * (start - first))
                area[event] = gain * lead * expm1_negative(rate * step * (first - stop))


@inline
def _jump(
    size: Size, feeds: Feeds, v: Floats, x: Floats, work: Floats | None, outer: Floats, y: Floats
) -> None:
    """Turn the jump x of L into that of G, given V, and feed the components; `outer` is scratch."""
    d, p = length(size), length(packed(size))
    surprise = 0.0
    for i in range(d):
        surprise += x[i] * x[i]
    colour_packed(size, v, work, x)
    direction = 0.0
    for i in range(d):
        first = position(d, i, i)
        direction += x[i] * (1.0 / np.sqrt(v[first]))  # The root need not wait for x.
        for j in range(d - i):
            outer[np.uintp(first + j)] = x[i] * x[np.uintp(i + j)]
    for k in range(len(y)):
        leverage = feeds.leverage[k]
        tilt = 1.0 - leverage * np.copysign(1.0, direction)
        outer_weight, common_weight = tilt * feeds.outer[k], tilt * (feeds.common[k] * surprise)
        for at in range(p):
            y[k, at] += outer_weight * outer[at] + common_weight * v[at]
        for i in range(d):
            own_weight = feeds.own[k] * (1.0 - leverage * np.copysign(1.0, x[i]))
            y[k, np.uintp(position(d, i, i))] += own_weight * (x[i] * x[i])


@kernel
def advance(
    size: Size,
    feeds: Feeds,
    events: Events,
    jumps: Floats,
    start: Floats,
    y: Floats,
    work: Floats | None,
    moves: Floats,
    areas: Floats,
    levels: Floats,
) -> None:
    """Run each path from Y = `start`, (K, p), and leave the last one's end in y.

    A path has n + 1 points of the grid, and what comes before the first is its burn-in. Each step
    writes the sum of G's jumps to `moves`, (paths, n, d), and the area under V − C to `areas`,
    (paths, n, p). `levels`, (paths, n + 1, p), gets V at the points. The last two may be empty.
    """
    half = packed(size)
    d, p, n = length(size), length(half), moves.shape[1]
    v, area, outer, x, move = vector(half), vector(half), vector(half), vector(size), vector(size)
    event = jump = np.uintp(0)
    one = np.uintp(1)
    for path in range(len(moves)):
        for k in range(len(y)):
            for at in range(p):
                y[k, at] = start[k, at]
        for point in range(n + 1):
            for at in range(p):
                area[at] = 0.0
            for i in range(d):
                move[i] = 0.0
            while True:
                for at in range(p):
                    v[at] = feeds.floor[at]
                for k in range(len(y)):
                    decay, share = events.decay[k, event], events.area[k, event]
                    for at in range(p):
                        before = y[k, at]
                        area[at] += share * before
                        y[k, at] = decay * before
                        v[at] += decay * before
                event += one
                if not events.is_jump[event - one]:
                    break
                for i in range(d):
                    x[i] = jumps[jump, i]
                jump += one
                _jump(size, feeds, v, x, work, outer, y)
                for i in range(d):
                    move[i] += x[i]
            if levels.size:
                for at in range(p):
                    levels[path, point, at] = v[at]
            if point:
                row = np.uintp(point - 1)
                for i in range(d):
                    moves[path, row, i] = move[i]
                if areas.size:
                    for at in range(p):
                        areas[path, row, at] = area[at]


@kernel
def add_brownian(
    size: Size, floor: Floats, areas: Floats, normals: Floats, work: Floats | None, moves: Floats
) -> None:
    """Add to each step's move the Cholesky factor of C + its area, times its normals.

    The arrays are flat, so that their strides are constants and the steps run in vector lanes.
    """
    half = packed(size)
    d, p = length(size), length(half)
    c, v, x = vector(half), vector(half), vector(size)
    for at in range(p):
        c[at] = floor[at]
    for row in range(len(moves) // d):
        for at in range(p):
            v[at] = c[at] + areas[np.uintp(row * p + at)]
        for i in range(d):
            x[i] = normals[np.uintp(row * d + i)]
        colour_packed(size, v, work, x)
        for i in range(d):
            moves[np.uintp(row * d + i)] += x[i]


@kernel
def rescale(size: Size, units: Floats, moves: Floats) -> bool:
    """Multiply each row of the flat array `moves` by `units`; tell whether all are finite."""
    d, faults = length(size), 0
    for row in range(len(moves) // d):
        for i in range(d):
            move = moves[np.uintp(row * d + i)] * units[i]
            moves[np.uintp(row * d + i)] = move
            faults += not abs(move) < np.inf
    return faults == 0
