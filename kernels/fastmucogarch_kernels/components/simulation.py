"""Paths of the component model, from event to event: an event is a jump or a point of the grid.

Between events each component decays by one factor, and at a jump z, with x = V^½ z,

    ΔY_k = ℓ_k(s) (outer_k x x' + common_k z'z V) + own_k diag(ℓ_k(x_i) x_i²)

Time is counted in sampling steps, and symmetric matrices are packed. Several paths lie one after
the other on a single axis of time, so that short ones share their loops over events.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..noise.streams import Stream, draw_normals
from ..numerics.cholesky import colour_packed
from ..numerics.elementary import expm1_negative
from ..numerics.interleaving import ROUNDS, from_lane, to_lane
from ..numerics.lanes import Lanes, as_lanes, fused, fused_less, larger, load, store, with_sign
from ..numerics.linear_algebra import position
from ..options import Floats, Integers, exact, inline, kernel, step
from ..sizes import TILE, WIDTH, Size, length, matrices, packed, tile, vector, vectors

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
        for event in range(count):
            decay[event], area[event] = _decay_and_area(rate, clock[event], clock[event + 1])
        if substeps:
            gain = _euler_gain(rate, substeps)
            for event in range(count):
                area[event] = _euler_area(rate, substeps, gain, clock[event], clock[event + 1])


@exact
def _decay_and_area(rate: float, start: Lanes, end: Lanes) -> tuple[Lanes, Lanes]:
    """Return exp(−rate u) at the end of an interval, and its integral; u counts from the start."""
    change = expm1_negative(rate * (start - end))
    return 1.0 + change, (-1.0 / rate) * change


@exact
def _euler_gain(rate: float, substeps: int) -> float:
    """Return the factor of `_euler_area` that is the same for all intervals."""
    step = 1.0 / substeps
    return step / expm1_negative(-rate * step)


@exact
def _euler_area(rate: float, substeps: int, gain: float, start: Lanes, end: Lanes) -> Lanes:
    """Return Euler's sum for that integral, a geometric series over the interval's substeps."""
    rate_a_substep, begin = rate * (1.0 / substeps), start * float(substeps)
    first, stop = np.ceil(begin), np.ceil(end * float(substeps))
    lead = 1.0 + expm1_negative(rate_a_substep * (begin - first))
    return gain * lead * expm1_negative(rate_a_substep * (first - stop))


@exact
def _decay(
    half: Size, k: int, decay: Lanes, share: Lanes, y: Floats, v: Floats, area: Floats
) -> None:
    """Carry component k over an interval; add its end to V, and the area under it to `area`."""
    for at in range(length(half)):
        before = y[k, at]
        area[at] = fused(share, before, area[at])
        y[k, at] = after = decay * before
        v[at] += after


@exact
def _jump(
    size: Size, feeds: Feeds, v: Floats, x: Floats, work: Floats | None, outer: Floats, y: Floats
) -> None:
    """Turn the jump x of L into that of G, given V, and feed the components; `outer` is scratch."""
    d, p = length(size), length(packed(size))
    surprise = direction = 0.0
    for i in range(d):
        surprise = fused(x[i], x[i], surprise)
    colour_packed(size, v, work, x)
    for i in range(d):
        first = position(d, i, i)
        # The root need not wait for x.
        direction = fused(x[i], 1.0 / math.sqrt(v[first]), direction)
        for j in range(d - i):
            outer[np.uintp(first + j)] = x[i] * x[np.uintp(i + j)]
    for k in range(len(y)):
        leverage = feeds.leverage[k]
        tilt = fused_less(leverage, with_sign(1.0, direction), 1.0)
        outer_weight, common_weight = tilt * feeds.outer[k], tilt * (feeds.common[k] * surprise)
        for at in range(p):
            y[k, at] = fused(outer_weight, outer[at], fused(common_weight, v[at], y[k, at]))
        for i in range(d):
            own_weight = feeds.own[k] * fused_less(leverage, with_sign(1.0, x[i]), 1.0)
            diagonal = np.uintp(position(d, i, i))
            y[k, diagonal] = fused(own_weight, outer[diagonal], y[k, diagonal])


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
                    _decay(half, k, events.decay[k, event], events.area[k, event], y, v, area)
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


class Outputs(NamedTuple):
    """What `advance_in_lanes` writes, and needs for that. A tuple has an array for each lane."""

    returns: tuple[Floats, ...]  # (span, d), or empty
    levels: tuple[Floats, ...]  # (span + 1, p), for V at the points; or empty
    streams: tuple[Stream, ...]  # For the Brownian part
    brownian: float  # √(σ_W Δ)
    units: Floats  # (d,)


@kernel
def advance_in_lanes(
    size: Size,
    feeds: Feeds,
    rates: Floats,
    substeps: int,
    times: tuple[Floats, ...],
    jumps: tuple[Floats, ...],
    start: int,
    span: int,
    states: Floats,
    out: Outputs,
) -> Floats:
    """Run `WIDTH` blocks at once from step `start` to `span`, for an unrolled size.

    This gives the bits of the four kernels above. `states` is (K, p, `WIDTH`). With outputs,
    `start` must be 0. Return for each lane 0, or NaN if a return is not finite.

    The lanes go from step to step together, in as many rounds as the busiest has jumps. One that
    has no jump in a round waits for no time and jumps by zero, which leaves its state as it is.
    """
    half = packed(size)
    d, p, levels = length(size), length(half), out.levels
    v, area, outer = as_lanes(vectors(half)), as_lanes(vectors(half)), as_lanes(vectors(half))
    x, move, work = as_lanes(vectors(size)), as_lanes(vectors(size)), as_lanes(matrices(size))
    y, cursors, faults = as_lanes(states), np.zeros(WIDTH, np.int64), np.zeros(WIDTH)
    sums, areas, heights, normals = tile(size), tile(half), tile(half), np.empty((WIDTH, TILE, d))
    for lane in range(WIDTH if len(levels[0]) else 0):
        for at in range(p):
            levels[lane][start, at] = feeds.floor[at]
            for k in range(len(y)):
                levels[lane][start, at] += states[k, at, lane]
    for first in range(start, span, ROUNDS):
        stop = min(first + ROUNDS, span)
        points, clock, sizes = _line_up(d, times, jumps, first, stop, cursors)
        weights, rounds = as_lanes(_weights(clock, rates, substeps)), as_lanes(sizes)
        event = np.uintp(0)
        for j in range(stop - first):
            for at in range(p):
                area[at] = 0.0
            for i in range(d):
                move[i] = 0.0
            while True:
                for at in range(p):
                    v[at] = feeds.floor[at]
                for k in range(len(y)):
                    _decay(half, k, weights[event, k, 0], weights[event, k, 1], y, v, area)
                event += np.uintp(1)
                if event == np.uintp(points[j + 1]):
                    break
                for i in range(d):
                    x[i] = rounds[event, i]
                _jump(size, feeds, v, x, work, outer, y)
                for i in range(d):
                    move[i] += x[i]
            for i in range(d):
                store(sums, (i, j * WIDTH), move[i])
            for at in range(p):
                store(areas, (at, j * WIDTH), area[at])
                if len(levels[0]):
                    store(heights, (at, j * WIDTH), v[at])
        if len(out.returns[0]):
            _finish(size, feeds.floor, areas, first, span, out, normals, sums, faults)
        for lane in range(WIDTH):
            from_lane(half, heights, lane, levels[lane][first + 1 : stop + 1])
    return faults


@step
def _finish(
    size: Size,
    floor: Floats,
    areas: Floats,
    first: int,
    span: int,
    out: Outputs,
    normals: Floats,
    sums: Floats,
    faults: Floats,
) -> None:
    """Write a tile's returns, given the `sums` of their jumps; `normals` lasts for `TILE` steps."""
    half = packed(size)
    d, drawn = length(size), tile(size)
    v, x, work = as_lanes(vectors(half)), as_lanes(vectors(size)), as_lanes(matrices(size))
    for lane in range(WIDTH if out.brownian else 0):
        if first % TILE == 0:  # Whole tiles of numbers are drawn as they would be all at once.
            count = min(TILE, span - first) * d
            draw_normals(out.streams[lane], out.brownian, normals[lane].reshape(-1)[:count])
        to_lane(size, normals[lane, first % TILE :], lane, drawn)
    fault = load(faults, 0)
    for column in range(0, min(ROUNDS, span - first) * WIDTH, WIDTH):
        if out.brownian:
            for at in range(length(half)):
                v[at] = floor[at] + load(areas, (at, column))
            for i in range(d):
                x[i] = load(drawn, (i, column))
            colour_packed(size, v, work, x)
        for i in range(d):
            move = load(sums, (i, column)) + x[i] if out.brownian else load(sums, (i, column))
            store(sums, (i, column), move * out.units[i])
            fault += 0.0 * (move * out.units[i])
    store(faults, 0, fault)
    for lane in range(WIDTH):
        from_lane(size, sums, lane, out.returns[lane][first:])


@step
def _line_up(
    d: int,
    times: tuple[Floats, ...],
    jumps: tuple[Floats, ...],
    first: int,
    stop: int,
    cursors: Integers,
) -> tuple[Integers, Floats, Floats]:
    """Arrange the lanes' events from step `first` to `stop` in rounds, and move `cursors` on.

    Return the round of each point of the grid, the times, (rounds, `WIDTH`), and the jumps,
    (rounds, d, `WIDTH`). A lane with no jump in a round keeps its time from the round before.
    """
    points = np.zeros(stop - first + 1, np.int64)
    for lane in range(WIDTH):
        row, rank = -1, 0
        for time in times[lane][cursors[lane] :]:
            if time > stop:
                break
            row, rank = _place(time - first, row, rank)
            points[np.uintp(row + 1)] = max(points[np.uintp(row + 1)], rank)
    for row in range(stop - first):
        points[row + 1] += points[row] + 1  # From the jumps of each step to the round that ends it.
    clock, sizes = np.zeros((points[-1] + 1, WIDTH)), np.zeros((points[-1] + 1, d, WIDTH))
    for lane in range(WIDTH):
        arrivals, own, jump = times[lane], jumps[lane], np.uintp(cursors[lane])
        row, rank = -1, 0
        while jump < len(arrivals) and arrivals[jump] <= stop:
            row, rank = _place(arrivals[jump] - first, row, rank)
            event = np.uintp(points[np.uintp(row)] + rank)
            clock[event, lane] = arrivals[jump]
            for i in range(d):
                sizes[event, i, lane] = own[jump, i]
            jump += np.uintp(1)
        cursors[lane] = jump
    for row in range(len(points)):
        store(clock, (points[row], 0), float(first + row))
    latest = load(clock, (0, 0))
    for later in range(len(clock)):
        latest = larger(load(clock, (later, 0)), latest)
        store(clock, (later, 0), latest)
    return points, clock, sizes


@inline
def _place(time: float, row: int, rank: int) -> tuple[int, int]:
    """Return a jump's step and its rank in that step, from 1, given those of the jump before it."""
    own_row = int(np.ceil(time)) - 1
    return own_row, rank * (own_row == row) + 1


@step
def _weights(clock: Floats, rates: Floats, substeps: int) -> Floats:
    """Return the decay and the area of `Events` between rounds: (rounds − 1, K, 2, `WIDTH`)."""
    out = np.empty((len(clock) - 1, len(rates), 2, WIDTH))
    for k in range(len(rates)):
        rate, gain = rates[k], _euler_gain(rates[k], max(substeps, 1))
        for event in range(len(out)):
            start, end = load(clock, (event, 0)), load(clock, (event + 1, 0))
            decay, area = _decay_and_area(rate, start, end)
            if substeps:
                area = _euler_area(rate, substeps, gain, start, end)
            store(out, (event, k, 0, 0), decay)
            store(out, (event, k, 1, 0), area)
    return out
