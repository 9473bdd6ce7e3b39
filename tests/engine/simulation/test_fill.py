"""The returns of a block, against their definition, at the borders of lanes and of tiles."""

import numpy as np
import pytest

import fastmucogarch as fm
from examples import AWKWARD_B, changed
from fastmucogarch._engine.simulation.simulator import streams_of
from fastmucogarch_kernels.noise.streams import draw_normals
from fastmucogarch_kernels.sizes import TILE, WIDTH
from naive import assert_close

EXAMPLE = fm.presets.example1()
LENGTHS = [1, WIDTH - 1, WIDTH, TILE, TILE + 1, 2 * TILE + WIDTH + 3]


@pytest.mark.parametrize("B", [EXAMPLE.B, AWKWARD_B["complex"]], ids=["eigenbasis", "complex"])
@pytest.mark.parametrize("rate", [0.01, 4, 30])  # Tiles with no jump, and with over `TILE` jumps.
def test_a_return_is_its_jumps_plus_a_normal_with_the_integrated_volatility(B, rate):
    model = changed(EXAMPLE, B=B, noise=fm.CompoundPoisson(rate, 1 / rate, 0.7))
    simulator, seed = model.simulator(), np.random.SeedSequence(1)
    basis = simulator._grid.basis
    inverse = np.linalg.inv(basis)
    for n in LENGTHS:
        path = model.simulate(n, seed=seed, jumps=True)
        y0 = path.volatility[0] - model.C
        of_jumps = model.replay(path.jump_times, path.jumps, n, y0=y0).returns
        stream, normals = simulator._block_noise(streams_of(seed), 0, n).stream, np.empty((2, n))
        for first in range(0, n, TILE):
            for row in normals:
                draw_normals(stream, 1.0, row[first : first + TILE])
        roots = basis @ np.linalg.cholesky(0.7 * inverse @ path.integrated_volatility @ inverse.T)
        assert_close(path.returns, of_jumps + np.einsum("tij,jt->ti", roots, normals))


@pytest.mark.parametrize("n", LENGTHS)
def test_an_overflow_in_the_last_return_is_seen(n):
    simulator = EXAMPLE.simulator()
    draws = simulator._block_noise(streams_of(np.random.SeedSequence(0)), 0, n)
    for size, is_finite in ((1.0, True), (np.inf, False)):
        last = draws._replace(times=np.array([n - 0.5]), jumps=np.array([[0.0, size]]))
        state = simulator._start
        assert simulator._fill(state, state, last, simulator.empty(n)) == is_finite
