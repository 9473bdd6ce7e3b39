"""The jumps and the integrated volatility of a path of the paper's model, from a second pass."""

from dataclasses import replace

import numpy as np

from fastmucogarch_kernels.mucogarch.jumps import add_jump_areas, recover_jumps
from fastmucogarch_kernels.options import Floats

from ..._core.arguments import require_memory
from ..._core.parallel import ordered_map, serial_blas
from ..symmetric import flow_integrals, lyapunov, pack, unpack
from .chain import Block
from .matrices import MatrixSimulator, unit_of
from .paths import Path
from .simulator import Simulator, most_jumps, streams_of

#: A jump of L must have the length of the one that was drawn, to this share of their standard
#: deviation. It fails where V's eigenvalues are about 12 orders of magnitude apart.
_TOLERANCE = 1e-4


@serial_blas
def path_with_jumps(
    simulator: Simulator, n: int, root: np.random.SeedSequence, threads: int
) -> Path:
    """Return the path of a simulator that keeps the volatility, with what lies behind it."""
    if not isinstance(simulator, MatrixSimulator):
        raise ValueError(
            "jumps is True, but only the paper's model, MUCOGARCH, keeps its jumps. For this one, "
            "volatility=True gives V on the grid."
        )
    model, law = simulator._process, simulator._jumps
    d, delta = model.dim, model.delta
    room = most_jumps(law.rate * n)
    require_memory(
        n * (d + 2 * d**2) + room * (d + 1),
        f"{n:,} returns of {d} assets, with their volatility and {law.rate * n:,.0f} jumps,",
        "Simulate fewer steps",
    )
    path, integrated = simulator.empty(n), np.empty((n, d, d))
    streams, unit = streams_of(root), unit_of(model)
    A, drift, floor = model.A.copy(), model.B * delta, model.C / unit**2
    _, area_of_start, _ = flow_integrals(lyapunov(drift), 1.0)

    def second_pass(block: Block) -> tuple[Floats, Floats]:
        """Write a block's integrated volatility, and return the times and the jumps of L."""
        assert block.path.volatility is not None
        first, steps = block.number * simulator.block_steps, len(block.path.returns)
        draws = simulator._block_noise(streams, block.number, steps)
        lengths = np.linalg.norm(draws.jumps, axis=1)
        jumps = simulator.price_jumps(block.start, draws) / unit
        excess = (block.path.volatility[:-1] - model.C) / unit**2

        areas = pack(floor) + pack(excess) @ area_of_start.T
        add_jump_areas(d, drift, draws.times, jumps @ A.T, areas)
        integrated[first : first + steps] = unpack(areas * (delta * unit**2))

        recover_jumps(d, A, drift, floor, excess[0], draws.times, jumps)
        if not (np.abs(np.linalg.norm(jumps, axis=1) - lengths) <= _TOLERANCE * law.scale).all():
            raise ValueError(
                f"jumps is True, but within the first {first + steps:,} steps the volatility is "
                "too nearly singular to give the jumps of L. Simulate fewer steps if it explodes, "
                "or else bring the assets to like units."
            )
        return (first + draws.times) * delta, jumps

    times, jumps, count = np.empty(room), np.empty((room, d)), 0
    # All blocks first, so that the two passes do not compete for the threads.
    blocks = list(simulator._chain(n, root, path).blocks(threads))
    for block_times, block_jumps in ordered_map(second_pass, blocks, threads):
        rows = slice(count, count + len(block_times))
        times[rows], jumps[rows], count = block_times, block_jumps, rows.stop
    return replace(
        path, jump_times=times[:count], jumps=jumps[:count], integrated_volatility=integrated
    )
