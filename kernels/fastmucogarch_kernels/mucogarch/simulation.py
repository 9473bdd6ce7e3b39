"""Paths: the recursion from jump to jump, and the returns on the grid that follow from it.

Only `recurse` depends on the past, so consecutive blocks of a path can draw their numbers and fill
their grids at the same time. Times are in sampling steps from the start of the block, which keeps
their precision the same at any length.
"""

from typing import NamedTuple

import numpy as np

from ..noise.streams import Jumps, Stream, call_normals, draw_arrivals, vary_sizes
from ..numerics.elementary import expm1_negative
from ..numerics.interleaving import ROUNDS, from_lane, to_lane
from ..numerics.lanes import WIDTH, as_lanes, fused, load, slide, store
from ..numerics.linear_algebra import apply, colour, copy, position, symmetric_root
from ..options import Floats, exact, inline, kernel, loop, step
from ..sizes import TILE, Size, length, matrices, matrix, packed, tile, vector, vectors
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
# The compiler's vector loops take up to this many numbers a round, and the rest one by one.
_VECTOR_ROUND = 32

assert TILE % _VECTOR_ROUND == 0, "`_scatter` rounds its count up, and must stay within a tile."
assert WIDTH == 8, "`_sweep_entry` doubles its sums three times."
assert ROUNDS % WIDTH == 0, "`recurse_in_lanes` must group its exponentials as `recurse` does."


class Grid(NamedTuple):
    """How Y moves over one step, on packed matrices. In the eigenbasis, the maps are vectors."""

    decay: Floats  # Y at the start of a step ↦ Y at its end
    area: Floats  # Y at the start of a step ↦ the area under it
    substep: Floats  # exp(B / substeps); in the eigenbasis, the area per unit of decay
    basis: Floats  # (d, d): the eigenvectors, or the identity
    substeps: int  # 0 for the exact scheme
    brownian: float  # √(σ_W Δ)


@exact
def _decay(size: Size, changes: Floats, c: Floats, y: Floats, v: Floats) -> None:
    """Let Y decay in the eigenbasis, given each exp(B[i] gap) − 1, and write V = C + Y.

    As in `_add_jump`, the entries may be lanes. Only the upper triangles are written.
    """
    for r in range(length(size)):
        for s in range(r, length(size)):
            factor = (1.0 + changes[r]) * (1.0 + changes[s])
            y[r, s], v[r, s] = y[r, s] * factor, fused(y[r, s], factor, c[r, s])


@exact
def _flow(size: Size, e: Floats, c: Floats, work: Floats, y: Floats, v: Floats) -> None:
    """As `_decay` in any basis, given e = exp(B gap)."""
    add_congruence(size, e, y, work, y, False)
    for r in range(length(size)):
        for s in range(length(size)):
            v[r, s] = c[r, s] + y[r, s]


@exact
def _add_jump(size: Size, a: Floats, x: Floats, kick: Floats, y: Floats) -> None:
    """Add (Ax)(Ax)' to Y, for a jump x of G; `kick` is scratch."""
    apply(size, a, x, kick)
    for r in range(length(size)):
        for s in range(r, length(size)):
            y[r, s] = y[s, r] = fused(kick[r], kick[s], y[r, s])


@inline
def _write_gaps(times: Floats, span: float, first: int, count: int, gaps: Floats) -> None:
    """Write the waits for `count` arrivals from the `first` on. Missing ones are at `span`."""
    previous = 0.0 if first == 0 else times[first - 1] if first <= len(times) else span
    for j in range(count):
        time = times[np.uintp(first + j)] if first + j < len(times) else span
        gaps[j], previous = time - previous, time


@inline
def _copy_upper(size: Size, x: Floats, out: Floats) -> None:
    """Write the symmetric matrix whose upper triangle is that of x."""
    for r in range(length(size)):
        for s in range(r, length(size)):
            out[r, s] = out[s, r] = x[r, s]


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
    gaps, decays, changes = tile((0,))[0], tile(size), vector(size)
    copy(size, state, y)
    copy(size, A, a)
    copy(size, C, c)
    if B.ndim == 2:
        (powers, norm), flows = scaled_powers(size, B), matrices(size)
    # The end of the span counts as one more arrival, with no jump.
    for first in range(0, count + 1, TILE):
        width = min(TILE, count + 1 - first)
        _write_gaps(times, span, first, width + -width % WIDTH, gaps)
        if B.ndim == 1:
            decay_tile(size, B, gaps, width, decays)
        for j in range(width):
            if B.ndim == 1:
                for r in range(d):
                    changes[r] = decays[r, j]
                _decay(size, changes, c, y, v)
            else:
                lane = np.uintp(j & WIDTH - 1)
                if lane == 0:
                    exponentials(size, powers, norm * load(gaps, j), flows)
                for r in range(d):
                    for s in range(d):
                        e[r, s] = flows[r, s, lane]
                _flow(size, e, c, work, y, v)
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
            _add_jump(size, a, x, kick, y)
            for r in range(d):
                jumps[row, r] = x[r]
    _copy_upper(size, y, state)


@kernel
def recurse_in_lanes(
    size: Size,
    A: Floats,
    B: Floats,
    C: Floats,
    states: Floats,
    times: tuple[Floats, ...],
    jumps: tuple[Floats, ...],
    span: float,
) -> None:
    """Do what `recurse` does, to the bit, for `WIDTH` blocks at once; `states` is (d, d, `WIDTH`).

    The lanes go from jump to jump together. One that has run out of jumps waits for no time and
    jumps by zero, which leaves its state as it is.
    """
    d, most = length(size), 0
    y, v, work = as_lanes(matrices(size)), as_lanes(matrices(size)), as_lanes(matrices(size))
    x, kick, changes = as_lanes(vectors(size)), as_lanes(vectors(size)), as_lanes(vectors(size))
    moves, waits, gaps = tile(size), tile((0,))[0], tile((0,))[0]
    copy(size, as_lanes(states), y)
    if B.ndim == 2:
        (powers, norm), of_lane = scaled_powers(size, B), matrices(size)
        flows = np.empty((ROUNDS, d, d, WIDTH))
    for lane in range(WIDTH):
        most = max(most, len(times[lane]))
    for first in range(0, most + 1, ROUNDS):
        for lane in range(WIDTH):
            _write_gaps(times[lane], span, first, ROUNDS, gaps)
            to_lane(size, jumps[lane][first:], lane, moves)
            for j in range(ROUNDS):
                if B.ndim == 1:
                    waits[np.uintp(j * WIDTH + lane)] = gaps[j]
                    continue
                # An exponential's rounding depends on the others that are taken with it, so these
                # are the groups that `recurse` takes.
                if j & WIDTH - 1 == 0:
                    exponentials(size, powers, norm * load(gaps, j), of_lane)
                for r in range(d):
                    for s in range(d):
                        flows[j, r, s, lane] = of_lane[r, s, np.uintp(j & WIDTH - 1)]
        for j in range(ROUNDS):
            if B.ndim == 1:
                for r in range(d):
                    changes[r] = expm1_negative(B[r] * load(waits, j * WIDTH))
                _decay(size, changes, C, y, v)
            else:
                _flow(size, as_lanes(flows[j]), C, work, y, v)
            for r in range(d):
                x[r] = load(moves, (r, j * WIDTH))
            colour(size, v, x)
            _add_jump(size, A, x, kick, y)
            for r in range(d):
                store(moves, (r, j * WIDTH), x[r])
        for lane in range(WIDTH):
            from_lane(size, moves, lane, jumps[lane][first:])
    _copy_upper(size, y, as_lanes(states))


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
    leaders = _sort_jumps(size, times, jumps, first_step, left, place, kicks, moves)
    lanes = count + -count % _VECTOR_ROUND
    for j in range(count, lanes):
        left[np.uintp(j)] = 0.0
        for r in range(d):
            kicks[r, np.uintp(j)] = 0.0
    _transform(size, A, count, kicks)
    if B.ndim == 2:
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
                for j in range(lanes):
                    height = kicks[r, j] * kicks[s, j]
                    change = decays[r, j] + decays[s, j] + decays[r, j] * decays[s, j]
                    rest[j] = height + height * change
                    if grid.substeps:
                        change -= early[r, j] + early[s, j] + early[r, j] * early[s, j]
                    covered[j] = height * change * gain
                _deposit(rest, covered, place, leaders, count, remainder[at], area[at])


@inline
def _sort_jumps(
    size: Size,
    times: Floats,
    jumps: Floats,
    first_step: int,
    left: Floats,
    place: Floats,
    columns: Floats,
    moves: Floats,
) -> int:
    """Add the jumps to `moves`, and write each with its step and the time left in that step.

    Those that lead their step come first; return their number. The very first does not count as
    one, since an earlier call may have had jumps of its step.
    """
    leaders, previous = 0, np.ceil(times[0])
    for j in range(len(times)):
        end = np.ceil(times[j])
        column = np.uintp(leaders if end > previous else len(times) - 1 - (j - leaders))
        leaders += 1 if end > previous else 0
        k, previous = end - (first_step + 1), end
        left[column], place[column] = end - times[j], k
        for r in range(length(size)):
            columns[r, column] = jumps[j, r]
            moves[r, np.uintp(np.int64(k))] += jumps[j, r]
    return leaders


@loop
def _deposit(
    rest: Floats,
    covered: Floats,
    place: Floats,
    leaders: int,
    count: int,
    remainder: Floats,
    area: Floats,
) -> None:
    """Add each jump's two numbers to its step. The `leaders` are stored, which is far quicker."""
    for j in range(leaders):
        k = np.uintp(np.int64(place[j]))
        remainder[k] = rest[j]
        area[k] = covered[j]
    for j in range(leaders, count):
        k = np.uintp(np.int64(place[j]))
        remainder[k] += rest[j]
        area[k] += covered[j]


@step
def _transform(size: Size, x: Floats, count: int, columns: Floats) -> None:
    """Multiply the first `count` columns of a tile by the matrix x, in whole lanes."""
    before, after = as_lanes(vectors(size)), as_lanes(vectors(size))
    for j in range(0, count, WIDTH):
        for r in range(length(size)):
            before[r] = load(columns, (r, j))
        apply(size, x, before, after)
        for r in range(length(size)):
            store(columns, (r, j), after[r])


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
    d, v, x = length(size), as_lanes(matrices(size)), as_lanes(vectors(size))
    for k in range(0, width, WIDTH):
        for r in range(d):
            x[r] = load(normals, (r, k))
            for s in range(r, d):
                v[r, s] = C[r, s] + load(area, (position(d, r, s), k))
        colour(size, v, x)
        for r in range(d):
            store(moves, (r, k), load(moves, (r, k)) + x[r])


@loop
def _sweep_entry(
    decay: float, share: float, width: int, start: float, remainder: Floats, area: Floats
) -> None:
    """`_sweep` one entry in the eigenbasis, with the steps in lanes.

    Y at the end of a step is a discounted sum of the remainders so far. Sums over one step double
    to sums over two, four and eight, and then only every eighth step waits for an earlier one.
    """
    square = decay * decay
    fourth = square * square
    # Y at the start counts as the remainder of the step before the first.
    last_one = last_two = last_four = last_end = slide(0.0, start, 7)
    for k in range(0, width + 1, WIDTH):
        one = load(remainder, k)
        two = fused(decay, slide(last_one, one, 1), one)
        four = fused(square, slide(last_two, two, 2), two)
        eight = fused(fourth, slide(last_four, four, 4), four)
        end = fused(fourth * fourth, last_end, eight)
        starts = slide(last_end, end, 1)
        store(remainder, k, starts)
        store(area, k, fused(share, starts, load(area, k)))
        last_one, last_two, last_four, last_end = one, two, four, end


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
    """Carry packed Y over the steps, adding its area; `remainder` gets Y at the grid's points."""
    p = length(half)
    if decay.ndim == 1:
        for at in range(p):
            _sweep_entry(decay[at], share[at], width, state[at], remainder[at], area[at])
    else:
        y, following = vector(half), vector(half)
        for at in range(p):
            y[at] = state[at]
        flow = matrix(half)
        copy(half, decay, flow)  # A copy that can stay in registers.
        for k in range(width):
            for at in range(p):
                total = remainder[at, k]
                for other in range(p):
                    total = fused(flow[at, other], y[other], total)
                following[at] = total
            for at in range(p):
                remainder[at, k], y[at] = y[at], following[at]
        for at in range(p):
            remainder[at, width] = y[at]
            for other in range(p):
                factor = share[at, other]
                for k in range(width):
                    area[at, k] += factor * remainder[other, k]
    for at in range(p):
        state[at] = remainder[at, width]


@step
def _write_returns(size: Size, basis: Floats, moves: Floats, out: Floats) -> bool:
    """Write the moves in the assets' basis, row by row to a vector; tell whether all are finite."""
    d, faults = length(size), 0
    _transform(size, basis, len(out) // d, moves)
    for k in range(len(out) // d):
        for r in range(d):
            out[np.uintp(k * d + r)] = moves[r, k]
            faults += not abs(moves[r, k]) < np.inf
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
    draw_normals: int,
    returns: Floats,
    excess: Floats,
) -> bool:
    """Write the returns of a block, given Y at its start and the jumps of G; False on overflow.

    Given the jumps, the Brownian part of a return is normal with covariance σ_W times the area
    under V. Euler's substeps are independent normals too, so their sum is drawn at once, with
    Euler's sum for the area. If `excess` has rows, they receive packed Y at the end of each step.
    `draw_normals` is from `normals_address`.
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
                        excess[first + k, at] = remainder[at, k + 1]
        if grid.brownian > 0.0:
            for r in range(d):
                call_normals(draw_normals, (stream, grid.brownian, normals[r, :width]))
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
    draw_normals: int,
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
            count = draw_arrivals(stream, law.rate, span, times)
            call_normals(draw_normals, (stream, law.scale, normals[: count * d]))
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
            size,
            A,
            B,
            C,
            grid,
            before,
            times[:count],
            jumps,
            stream,
            draw_normals,
            returns[path],
            rest,
        )
    return finite
