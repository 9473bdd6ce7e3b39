"""Paths: the recursion from jump to jump, and the returns on the grid that follow from it.

Only `recurse` depends on the past, so consecutive blocks of a path can draw their numbers and fill
their grids at the same time. Times are in sampling steps from the start of the block, which keeps
their precision the same at any length.
"""

from typing import NamedTuple

import numpy as np

from ..noise.streams import Jumps, Stream, draw_jumps, draw_normals, vary_sizes
from ..numerics.lanes import WIDTH, fused, load
from ..numerics.linear_algebra import apply, colour, combine, copy, position, symmetric_root
from ..options import Floats, inline, kernel, step
from ..sizes import TILE, Size, length, matrices, matrix, packed, tile, vector
from .flow import (
    add_congruence,
    decay_tile,
    exponentials,
    follow_jumps,
    follow_jumps_by_euler,
    scaled_powers,
)

#: The dimensions with kernels of their own.
UNROLLED = range(1, 11)


class Grid(NamedTuple):
    """How Y moves over one step, on packed matrices. In the eigenbasis, the maps are vectors."""

    decay: Floats  # Y at the start of a step ↦ Y at its end
    area: Floats  # Y at the start of a step ↦ the area under it
    substep: Floats  # exp(B / substeps); in the eigenbasis, the area per unit of decay
    basis: Floats  # (d, d): the eigenvectors, or the identity
    substeps: int  # 0 for the exact scheme
    brownian: float  # √(σ_W Δ)


@inline
def _pad(row: Floats, count: int, multiple: int) -> int:
    """Fill a row with zeros from `count` up to a multiple, and return that."""
    stop = count + -count % multiple
    for j in range(count, stop):
        row[np.uintp(j)] = 0.0
    return stop


@kernel
def recurse(
    size: Size,
    A: Floats,
    B: Floats,
    C: Floats,
    state: Floats,
    times: Floats,
    jumps: Floats,
    span: float,
    symmetric: bool | None,
) -> None:
    """Move Y, the `state`, over (0, span], and overwrite the jumps of L with those of G.

    V^½ is Cholesky's factor if `symmetric` is None, and otherwise the symmetric root.
    """
    d, count = length(size), len(times)
    y, v, e, work = matrix(size), matrix(size), matrix(size), matrix(size)
    a, c, x, kick = matrix(size), matrix(size), vector(size), vector(size)
    gaps, decays = tile((0,))[0], tile(size)
    copy(size, state, y)
    copy(size, A, a)
    copy(size, C, c)
    previous = 0.0
    if B.ndim == 2:
        (powers, norm), flows = scaled_powers(size, B), matrices(size)
    # The end of the span counts as one more arrival, with no jump.
    for first in range(0, count + 1, TILE):
        width = min(TILE, count + 1 - first)
        for j in range(width):
            time = times[np.uintp(first + j)] if first + j < count else span
            gaps[j], previous = time - previous, time
        if B.ndim == 1:
            decay_tile(size, B, gaps, width, decays)
        else:
            _pad(gaps, width, WIDTH)
        for j in range(width):
            if B.ndim == 1:
                for r in range(d):
                    for s in range(d):
                        factor = (1.0 + decays[r, j]) * (1.0 + decays[s, j])
                        y[r, s], v[r, s] = y[r, s] * factor, fused(y[r, s], factor, c[r, s])
            else:
                lane = np.uintp(j & WIDTH - 1)
                if lane == 0:
                    exponentials(size, powers, norm * load(gaps, j), flows)
                for r in range(d):
                    for s in range(d):
                        e[r, s] = flows[r, s, lane]
                add_congruence(size, e, y, work, y, False)
                combine(size, 1.0, c, 1.0, y, v)
            row = np.uintp(first + j)
            if first + j == count:
                break
            if symmetric is None:
                for r in range(d):
                    x[r] = jumps[row, r]
                colour(size, v, x)
            else:
                symmetric_root(size, v, work)
                apply(size, work, jumps[row], x)
            apply(size, a, x, kick)
            for r in range(d):
                jumps[row, r] = x[r]
                for s in range(r, d):
                    y[r, s] = y[s, r] = y[r, s] + kick[r] * kick[s]
    copy(size, y, state)


@step
def _scatter_by_matrix(
    size: Size,
    B: Floats,
    grid: Grid,
    kicks: Floats,
    left: Floats,
    place: Floats,
    count: int,
    remainder: Floats,
    area: Floats,
) -> None:
    half = packed(size)
    (powers, norm), rests, areas = scaled_powers(size, B), tile(half), tile(half)
    if grid.substeps:
        follow_jumps_by_euler(
            size, powers, norm, grid.substeps, grid.substep, kicks, left, count, rests, areas
        )
    else:
        follow_jumps(size, powers, norm, kicks, left, count, rests, areas)
    for j in range(count):
        k = np.uintp(np.int64(place[j]))
        for at in range(length(half)):
            remainder[at, k] += rests[at, j]
            area[at, k] += areas[at, j]


@step
def _scatter(
    size: Size,
    A: Floats,
    B: Floats,
    grid: Grid,
    times: Floats,
    jumps: Floats,
    first_step: int,
    moves: Floats,
    remainder: Floats,
    area: Floats,
) -> None:
    """Add what at most `TILE` jumps bring to G, to Y at the end of their steps, and to ∫Y."""
    d, count = length(size), len(times)
    rows, decays, early, kicks = tile((0, 0, 0, 0)), tile(size), tile(size), tile(size)
    left, place, rest, covered = rows[0], rows[1], rows[2], rows[3]
    x, kick = vector(size), vector(size)
    for j in range(count):
        end = np.ceil(times[j])
        left[j], place[j] = end - times[j], end - (first_step + 1)
    for j in range(count):
        k = np.uintp(np.int64(place[j]))
        for r in range(d):
            x[r] = jumps[j, r]
            moves[r, k] += x[r]
        apply(size, A, x, kick)
        for r in range(d):
            kicks[r, j] = kick[r]
    lanes = _pad(left, count, 32)  # A loop's last few rounds would not be in vector lanes.
    if B.ndim == 2:
        for r in range(d):
            _pad(kicks[r], count, WIDTH)
        _scatter_by_matrix(size, B, grid, kicks, left, place, count, remainder, area)
    else:
        decay_tile(size, B, left, lanes, decays)
        if grid.substeps:
            # Euler's sum sees a jump from the first substep that starts after it.
            for j in range(count):
                left[j] -= np.floor(left[j] * grid.substeps) / grid.substeps
            decay_tile(size, B, left, lanes, early)
        for r in range(d):
            for s in range(r, d):
                at = position(d, r, s)
                gain = grid.substep[at]
                for j in range(count):
                    height = kicks[r, j] * kicks[s, j]
                    change = decays[r, j] + decays[s, j] + decays[r, j] * decays[s, j]
                    rest[j] = height + height * change
                    if grid.substeps:
                        change -= early[r, j] + early[s, j] + early[r, j] * early[s, j]
                    covered[j] = height * change * gain
                for j in range(count):
                    k = np.uintp(np.int64(place[j]))
                    remainder[at, k] += rest[j]
                    area[at, k] += covered[j]


@inline
def _clear(size: Size, x: Floats) -> None:
    for i in range(length(size)):
        for k in range(TILE):
            x[i, k] = 0.0


@step
def _add_brownian(
    size: Size, C: Floats, area: Floats, width: int, normals: Floats, moves: Floats
) -> None:
    """Add the Cholesky factor of C + area times the normals, with the steps in vector lanes."""
    d, c, v, x = length(size), matrix(size), matrix(size), vector(size)
    copy(size, C, c)
    for k in range(width):
        for r in range(d):
            x[r] = normals[r, k]
            for s in range(r, d):
                v[r, s] = c[r, s] + area[position(d, r, s), k]
        colour(size, v, x)
        for r in range(d):
            moves[r, k] += x[r]


@step
def _sweep(
    half: Size,
    decay: Floats,
    share: Floats,
    width: int,
    state: Floats,
    remainder: Floats,
    area: Floats,
) -> None:
    """Carry packed Y over the steps, adding its area; `remainder` gets Y at their starts."""
    p = length(half)
    y, following = vector(half), vector(half)
    for at in range(p):
        y[at] = state[at]
    if decay.ndim == 1:
        for at in range(p):
            following[at] = decay[at]  # A copy that can stay in registers.
        for k in range(width):
            for at in range(p):
                remainder[at, k], y[at] = y[at], following[at] * y[at] + remainder[at, k]
        for at in range(p):
            factor = share[at]
            for k in range(width):
                area[at, k] += factor * remainder[at, k]
    else:
        flow = matrix(half)
        copy(half, decay, flow)  # Likewise.
        for k in range(width):
            for at in range(p):
                total = remainder[at, k]
                for other in range(p):
                    total = fused(flow[at, other], y[other], total)
                following[at] = total
            for at in range(p):
                remainder[at, k], y[at] = y[at], following[at]
        for at in range(p):
            for other in range(p):
                factor = share[at, other]
                for k in range(width):
                    area[at, k] += factor * remainder[other, k]
    for at in range(p):
        state[at] = y[at]


@step
def _write_returns(size: Size, basis: Floats, moves: Floats, out: Floats) -> bool:
    """Write the moves in the assets' basis, row by row to a vector; tell whether all are finite."""
    d, turn, faults = length(size), matrix(size), 0
    copy(size, basis, turn)
    for k in range(len(out) // d):
        for r in range(d):
            total = 0.0
            for s in range(d):
                total += turn[r, s] * moves[s, k]
            out[np.uintp(k * d + r)] = total
            faults += not abs(total) < np.inf
    return faults == 0


@kernel
def fill(
    size: Size,
    A: Floats,
    B: Floats,
    C: Floats,
    grid: Grid,
    state: Floats,
    times: Floats,
    jumps: Floats,
    stream: Stream,
    returns: Floats,
    excess: Floats,
) -> bool:
    """Write the returns of a block, given Y at its start and the jumps of G; False on overflow.

    Given the jumps, the Brownian part of a return is normal with covariance σ_W times the area
    under V. Euler's substeps are independent normals too, so their sum is drawn at once, with
    Euler's sum for the area. If `excess` has rows, they receive packed Y at the end of each step.
    """
    half = packed(size)
    d, p, n = length(size), length(half), len(returns)
    moves, normals, remainder, area = tile(size), tile(size), tile(half), tile(half)
    y = vector(half)
    for r in range(d):
        for s in range(r, d):
            y[position(d, r, s)] = state[r, s]
    cursor, finite = 0, True
    for first in range(0, n, TILE):
        width = min(TILE, n - first)
        _clear(size, moves)
        _clear(half, remainder)
        _clear(half, area)
        while cursor < len(times) and times[cursor] <= first + width:
            stop, limit = cursor, min(cursor + TILE, len(times))
            while stop < limit and times[np.uintp(stop)] <= first + width:
                stop += 1
            part = slice(cursor, stop)
            _scatter(size, A, B, grid, times[part], jumps[part], first, moves, remainder, area)
            cursor = stop
        if grid.brownian > 0.0 or len(excess):
            _sweep(half, grid.decay, grid.area, width, y, remainder, area)
            if len(excess):
                for k in range(width):
                    for at in range(p):
                        excess[first + k, at] = remainder[at, k + 1] if k + 1 < width else y[at]
        if grid.brownian > 0.0:
            for r in range(d):
                draw_normals(stream, grid.brownian, normals[r, :width])
            _add_brownian(size, C, area, width, normals, moves)
        finite &= _write_returns(
            size, grid.basis, moves, returns[first : first + width].reshape(-1)
        )
    return finite


@kernel
def short_paths(
    size: Size,
    A: Floats,
    B: Floats,
    C: Floats,
    grid: Grid,
    start: Floats,
    law: Jumps,
    burn_in: float,
    stream: Stream,
    times: Floats,
    returns: Floats,
    excess: Floats,
) -> bool:
    """Simulate independent paths of one block each, from Y = `start`; False on overflow.

    `times` has room for the arrivals of the longer of the burn-in and a path. `excess` has a row
    more than `returns` for each path, for Y at time 0, or no rows.
    """
    d, n = length(size), returns.shape[1]
    y, before, normals = matrix(size), matrix(size), np.empty(len(times) * d)
    finite = True
    for path in range(len(returns)):
        copy(size, start, y)
        for span in (burn_in, float(n)):
            count = draw_jumps(stream, law.rate, law.scale, span, times, normals)
            jumps = normals[: count * d].reshape(count, d)
            if law.depth:
                vary_sizes(stream, law.depth, jumps)
            copy(size, y, before)
            recurse(size, A, B, C, y, times[:count], jumps, span, None)
        if excess.shape[1]:
            for r in range(d):
                for s in range(r, d):
                    excess[path, 0, position(d, r, s)] = before[r, s]
        rest = excess[path, 1:]
        finite &= fill(
            size, A, B, C, grid, before, times[:count], jumps, stream, returns[path], rest
        )
    return finite
