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
from ..numerics.lanes import WIDTH, Lanes, any_unequal, as_lanes, fused, load, slide, store
from ..numerics.linear_algebra import apply, colour, copy, position, symmetric_root
from ..numerics.prefetching import prefetch_rows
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
            # Each round asks for a part of what one lane needs next.
            turn, ahead = j % WIDTH, first + ROUNDS + j // WIDTH * WIDTH
            prefetch_rows(times[turn], ahead, 1)
            prefetch_rows(jumps[turn], ahead, d)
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


@inline
def _count_until(times: Floats, count: int, end: int) -> int:
    """Return how many times are at most `end`, given that the first `count` are."""
    while count + WIDTH <= len(times) and times[np.uintp(count + WIDTH - 1)] <= end:
        count += WIDTH
    while count < len(times) and times[np.uintp(count)] <= end:
        count += 1
    return count


@inline
def _change_of_entry(changes: Floats, r: int, s: int, j: int) -> Lanes:
    """Return exp((B[r] + B[s]) t) − 1 for lanes from the j-th on, given a `decay_tile`."""
    of_row, of_column = load(changes, (r, j)), load(changes, (s, j))
    return fused(of_row, of_column, of_row + of_column)


@step
def _scatter(
    size: Size,
    A: Floats,
    B: Floats,
    grid: Grid,
    times: Floats,
    jumps: Floats,
    first_jump: int,
    count: int,
    first_step: int,
    needs_y: bool,
    moves: Floats,
    remainder: Floats,
    area: Floats,
) -> None:
    """Add what at most `TILE` jumps bring to G, to Y at the end of their steps, and to ∫Y.

    The last two are left out unless `needs_y`. `jumps` is flat. Several short loops are quicker
    than one long one here, as the processor can overlap the rounds of a short one.
    """
    half = packed(size)
    d, p = length(size), length(half)
    rows, columns, decays, early = tile((0, 0)), tile(size), tile(size), tile(size)
    x, kicks, rests, areas = vectors(size), vectors(size), vectors(half), vectors(half)
    left, steps = rows[0], rows[1]  # The time that is left in a jump's step, and that step.
    for j in range(count):
        time = times[np.uintp(first_jump + j)]
        left[j], steps[j] = np.ceil(time) - time, np.ceil(time) - (first_step + 1)
        for r in range(d):
            columns[r, j] = jumps[np.uintp((first_jump + j) * d + r)]
    lanes = count + -count % _VECTOR_ROUND
    for j in range(count, lanes, WIDTH):  # Spare lanes hold jumps of zero.
        store(left, j, 0.0)
        for r in range(d):
            store(columns, (r, j), 0.0)

    if not needs_y:
        for j in range(count):
            for r in range(d):
                moves[r, np.uintp(np.int64(steps[j]))] += columns[r, j]
        return
    if B.ndim == 2:
        powers, norm = scaled_powers(size, B)
    else:
        decay_tile(size, B, left, lanes, decays)
        if grid.substeps:
            # Euler's sum sees a jump from the first substep that starts after it.
            for j in range(count):
                left[j] -= np.floor(left[j] * grid.substeps) / grid.substeps
            decay_tile(size, B, left, lanes, early)

    for j in range(0, count, WIDTH):
        prefetch_rows(times, first_jump + j + TILE, 1)
        prefetch_rows(jumps, first_jump + j + TILE, d)
        for r in range(d):
            store(x, (r, 0), load(columns, (r, j)))
        apply(size, A, as_lanes(x), as_lanes(kicks))
        if B.ndim == 1:
            for r in range(d):
                for s in range(r, d):
                    at, height = position(d, r, s), load(kicks, (r, 0)) * load(kicks, (s, 0))
                    change = _change_of_entry(decays, r, s, j)
                    store(rests, (at, 0), fused(height, change, height))
                    if grid.substeps:
                        change -= _change_of_entry(early, r, s, j)
                    store(areas, (at, 0), height * change * grid.substep[np.uintp(at)])
        elif grid.substeps:
            follow_jumps_by_euler(
                size,
                powers,
                norm,
                grid.substeps,
                grid.substep,
                kicks,
                left[j:],
                WIDTH,
                rests,
                areas,
            )
        else:
            follow_jumps(size, powers, norm, kicks, left[j:], WIDTH, rests, areas)
        for lane in range(min(WIDTH, count - j)):
            k = np.uintp(np.int64(steps[np.uintp(j + lane)]))
            for r in range(d):
                moves[r, k] += x[r, lane]
            for at in range(p):
                remainder[at, k] += rests[at, lane]
                area[at, k] += areas[at, lane]


@inline
def _clear(size: Size, width: int, x: Floats) -> None:
    """Set the first `width` columns of a tile to zero, and the lanes after them."""
    for i in range(length(size)):
        for k in range(0, width + 1, WIDTH):
            store(x, (i, k), 0.0)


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
def _add_brownian(
    size: Size,
    C: Floats,
    width: int,
    normals: Floats,
    moves: Floats,
    remainder: Floats,
    area: Floats,
    returns: Floats,
    first: int,
) -> None:
    """Add the Cholesky factor of C + area times the normals, with the steps in vector lanes.

    The loop waits on square roots. So it also clears `remainder` and `area` for the next tile, and
    fetches the rows of `returns` from the `first` on, at little cost.
    """
    d, v, x = length(size), as_lanes(matrices(size)), as_lanes(vectors(size))
    for k in range(0, width, WIDTH):
        prefetch_rows(returns, first + k, d)
        for r in range(d):
            x[r] = load(normals, (r, k))
            for s in range(r, d):
                place = position(d, r, s), k
                v[r, s] = C[r, s] + load(area, place)
                store(area, place, 0.0)
                store(remainder, place, 0.0)
        colour(size, v, x)
        for r in range(d):
            store(moves, (r, k), load(moves, (r, k)) + x[r])


@inline
def _write_rows(size: Size, columns: Floats, count: int, out: Floats, first: int) -> None:
    """Write `count` columns to a flat array, as its rows from the `first` on."""
    d = length(size)
    for lane in range(count):
        for r in range(d):
            out[np.uintp((first + lane) * d + r)] = columns[r, lane]


@step
def _write_returns(
    size: Size, basis: Floats, width: int, moves: Floats, returns: Floats, first: int
) -> bool:
    """Write the moves in the assets' basis, and clear them; tell whether all are finite."""
    before, after, faults = as_lanes(vectors(size)), vectors(size), as_lanes(vectors((0,)))
    faults[0] = 0.0
    for k in range(0, width, WIDTH):
        for r in range(length(size)):
            before[r] = load(moves, (r, k))
            store(moves, (r, k), 0.0)
        apply(size, basis, before, as_lanes(after))
        for r in range(length(size)):
            faults[0] += 0.0 * load(after, (r, 0))  # NaN, unless the number is finite.
        if k + WIDTH <= width:  # A count that the compiler knows lets it write whole vectors.
            _write_rows(size, after, WIDTH, returns, first + k)
        else:
            _write_rows(size, after, width - k, returns, first + k)
    return not any_unequal(faults[0], 0.0)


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
    flat_jumps, flat_returns = jumps.reshape(-1), returns.reshape(-1)
    has_brownian = grid.brownian > 0.0
    needs_y = has_brownian or len(excess) > 0
    done, finite = 0, True
    _clear(size, min(TILE, n), moves)
    for first in range(0, n, TILE):
        width = min(TILE, n - first)
        if needs_y and (first == 0 or not has_brownian):  # Otherwise `_add_brownian` has done it.
            _clear(half, width, remainder)
            _clear(half, width, area)
        due = _count_until(times, done, first + width)
        while done < due:
            count = min(TILE, due - done)
            _scatter(
                size, A, B, grid, times, flat_jumps, done, count, first, needs_y, moves, remainder,
                area,
            )  # fmt: skip
            done += count
        if needs_y:
            _sweep(half, grid.decay, grid.area, width, y, remainder, area)
        if len(excess):
            for k in range(width):
                for at in range(p):
                    excess[first + k, at] = remainder[at, k + 1]
        if has_brownian:
            for r in range(d):
                store(normals, (r, (width - 1) // WIDTH * WIDTH), 0.0)  # For any spare lanes.
                call_normals(draw_normals, (stream, grid.brownian, normals[r, :width]))
            _add_brownian(size, C, width, normals, moves, remainder, area, flat_returns, first)
        finite &= _write_returns(size, grid.basis, width, moves, flat_returns, first)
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
