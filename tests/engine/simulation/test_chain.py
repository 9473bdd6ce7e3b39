"""A path that is run side by side in time has the bits of the plain serial recursion."""

import tracemalloc
from collections import Counter
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmucogarch as fm
from examples import AWKWARD_B, changed
from fastmucogarch._engine.simulation import simulator as simulation
from fastmucogarch._engine.simulation.matrices import MatrixSimulator
from fastmucogarch._market.components.simulation import ComponentSimulator
from naive_components import every_term

EXAMPLE = fm.presets.example1()
NOISES = [EXAMPLE.noise, fm.CompoundPoisson(30, 0.02, 0.0), fm.VarianceGamma(1.0, 0.25, 0.5)]
MODELS = {
    "eigenbasis": lambda noise: changed(EXAMPLE, noise=noise),
    "complex": lambda noise: changed(EXAMPLE, B=AWKWARD_B["complex"], noise=noise),
    "components": lambda noise: every_term(2, noise),
    "five components": lambda noise: every_term(5, noise),
}


@pytest.fixture(autouse=True, scope="module")
def lanes_at_once():
    with patch.object(simulation, "_WORK_FOR_LANES", 0):
        yield


def new_simulator(model, block_steps=None, **options):
    """Return a simulator of its own. Short blocks give a path many borders at little cost."""
    kind = MatrixSimulator if isinstance(model, fm.MUCOGARCH) else ComponentSimulator
    simulator = kind(model, **options)
    simulator.block_steps = block_steps or simulator.block_steps
    return simulator


def serial_path(simulator, n, seed):
    """Run the blocks one after the other, each from the end of the last."""
    streams = simulation.streams_of(np.random.SeedSequence(seed))
    path, state = simulator.empty(n), simulator._after_burn_in(streams)
    for number, first in enumerate(range(0, n, simulator.block_steps)):
        block = path._part(first, first + simulator.block_steps)
        draws = simulator._block_noise(streams, number, len(block.returns))
        assert simulator.advance(state, draws, block)()
    return path


@contextmanager
def counting(kind):
    """Count the blocks that run in lanes, in a segment of one lane, and in all."""
    counts = Counter()

    def spy(name, count):
        method = getattr(kind, name)

        def counted(self, states, *rest):
            counts.update(count(states))
            return method(self, states, *rest)

        return patch.object(kind, name, counted)

    with ExitStack() as stack:
        stack.enter_context(spy("advance", lambda _: ["all"]))
        stack.enter_context(spy("_advance_in_lanes", lambda states: ["all", "lanes"] * len(states)))
        stack.enter_context(spy("advance_together", lambda states: ["guessed"] * len(states)))
        yield counts


def assert_serial(simulator, n, seed, threads):
    """Compare the path with the serial one; return the counts of its blocks."""
    expected = serial_path(simulator, n, seed)
    with counting(type(simulator)) as counts:
        path = simulator.path(n, np.random.SeedSequence(seed), threads)
    assert path.returns.tobytes() == expected.returns.tobytes()
    assert np.array_equal(path.volatility, expected.volatility)
    return counts


@pytest.mark.parametrize("noise", NOISES, ids=["poisson", "pure jumps", "gamma"])
@pytest.mark.parametrize("scheme", ["exact", "euler"])
@pytest.mark.parametrize("name", MODELS)
def test_lanes_give_the_serial_bits_and_seldom_need_a_second_run(name, scheme, noise):
    simulator = new_simulator(MODELS[name](noise), 2003, scheme=scheme, volatility=True)
    counts = assert_serial(simulator, 64 * 2003 + 5, 1, threads=1)
    assert counts["lanes"] == 64
    assert counts["all"] <= 65 + 2


@settings(max_examples=40)
@given(
    name=st.sampled_from(["eigenbasis", "complex", "components"]),
    steps=st.integers(1, 900),
    blocks=st.floats(1, 70),
    forgetting=st.floats(0.01, 3),
    threads=st.sampled_from([1, 2, 7]),
    seed=st.integers(0, 999),
)
def test_any_plan_and_any_guess_give_the_serial_bits(
    name, steps, blocks, forgetting, threads, seed
):
    simulator = new_simulator(MODELS[name](EXAMPLE.noise), steps, volatility=seed % 2)
    simulator.forgetting_steps = forgetting * steps
    n = int(blocks * steps)
    assert_serial(simulator, n, seed, threads)
    streamed = [
        block.returns for block in simulator.blocks(n, np.random.SeedSequence(seed), threads)
    ]
    assert np.array_equal(np.concatenate(streamed), serial_path(simulator, n, seed).returns)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_segment_that_began_wrongly_runs_again_until_the_two_runs_meet(threads):
    # The runs meet after about 5,000 steps, in the third block of a segment.
    simulator = new_simulator(fm.presets.sap_siemens(), 2000)
    simulator.forgetting_steps = 2000
    counts = assert_serial(simulator, 256 * 2000, 0, threads)
    assert counts["guessed"] == 256
    assert 256 + 15 <= counts["all"] <= 256 + 60


def test_a_model_that_never_forgets_is_soon_run_in_turn():
    # No jump feeds the covariance in y0, and rounding keeps it from ever reaching zero.
    model = fm.ComponentCOGARCH(np.eye(2), fm.Component(2.0, own=0.3))
    simulator = new_simulator(model, 4000, y0=np.array([[[1.0, 0.5], [0.5, 1.0]]]))
    counts = assert_serial(simulator, 200 * 4000, 0, threads=1)
    assert 200 < counts["all"] < 230


def test_threads_take_segments_of_a_model_with_no_lanes():
    counts = assert_serial(new_simulator(every_term(6), 3000), 36_000, 0, threads=2)
    assert (counts["guessed"], counts["lanes"], counts["all"]) == (12, 0, 12)


@pytest.mark.parametrize(
    ("model", "n"),
    [(EXAMPLE, 200_000), (fm.ComponentCOGARCH(1, fm.Component(2e-3, outer=0.5)), 10**6)],
)
def test_a_short_path_or_a_slow_model_does_no_work_twice(model, n):
    counts = assert_serial(new_simulator(model), n, 0, threads=2)
    assert not counts["guessed"]


def test_the_kernel_for_lanes_waits_until_the_work_pays_for_it():
    simulator = new_simulator(EXAMPLE)
    with (
        patch.multiple(simulation, _WORK_FOR_LANES=2**27, _work={}, is_compiled=lambda *_: False),
        counting(MatrixSimulator) as counts,
    ):
        simulator.path(10**6, np.random.SeedSequence(0), 1)
        assert not counts["lanes"]
        next(simulator.blocks(10**8, np.random.SeedSequence(0), 1))
        assert counts["lanes"]
    with patch.multiple(simulation, _WORK_FOR_LANES=2**27, _work={}):
        assert simulator.lanes_pay(5)  # It is compiled now.


def test_an_overflow_in_a_lane_is_reported():
    model = every_term(2)
    simulator = new_simulator(model, 2003, y0=np.array([1e307 * np.eye(2)] * 2))
    with counting(ComponentSimulator) as counts, pytest.raises(ValueError, match="first 2,003"):
        simulator.path(64 * 2003, np.random.SeedSequence(0), 1)
    assert counts["lanes"]


def test_chunks_take_the_same_memory_at_any_length():
    def peak(n):
        tracemalloc.start()
        for _ in EXAMPLE.simulate_chunks(n, chunk_size=10**5, seed=0, n_jobs=1):
            pass
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    EXAMPLE.simulate(10**6, seed=0)
    assert peak(8 * 10**6) < 1.2 * peak(2 * 10**6)
