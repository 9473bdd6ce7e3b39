"""`accumulate` gives the statistics of the path that `simulate` gives, wherever it runs."""

import pickle
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from unittest.mock import patch

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st

import fastmucogarch as fm
from examples import changed
from fastmucogarch._cli.main import run
from fastmucogarch._engine.simulation.matrices import MatrixSimulator
from fastmucogarch._engine.statistics import simulated
from naive_components import every_term, with_multipliers

EXAMPLE = fm.presets.example1()


class Remote(Executor):
    """Runs each task at once, through pickles as on another machine, and notes what comes back."""

    def __init__(self):
        self.sizes = []

    def submit(self, function, task):
        function, task = pickle.loads(pickle.dumps((function, task)))
        result, future = pickle.dumps(function(task)), Future()
        self.sizes.append(len(result))
        future.set_result(pickle.loads(result))
        return future


def assert_same(accumulator, expected):
    assert accumulator.nobs == expected.nobs
    assert np.array_equal(accumulator.sample_moments().vector, expected.sample_moments().vector)
    assert np.array_equal(accumulator.long_run_covariance(), expected.long_run_covariance())
    assert np.array_equal(accumulator._snapshot().average, expected._snapshot().average)


@pytest.mark.parametrize("scheme", ["exact", "euler"])
@pytest.mark.parametrize("noise", [EXAMPLE.noise, fm.VarianceGamma(0.25, 0.1, 1.0)])
@pytest.mark.parametrize("components", [False, True])
def test_an_executor_gives_the_accumulator_of_the_simulated_path(components, noise, scheme):
    model = every_term(2, noise) if components else changed(EXAMPLE, noise=noise)
    n, executor, options = 1_200_000, Remote(), {"seed": 4, "scheme": scheme, "n_jobs": 1}
    expected = fm.MomentAccumulator(2, lags=2, kernel="batch", n_jobs=1)
    expected.update(model.simulate(n, **options).returns)
    assert_same(model.accumulate(n, lags=2, executor=executor, **options), expected)
    assert len(executor.sizes) > 1
    assert max(executor.sizes[:-1]) < 2**20  # Bytes: the returns would take 19 million.


@given(
    blocks=st.integers(0, 5),
    rest=st.integers(-3, 6),
    lags=st.integers(0, 3),
    kernel=st.sampled_from(["bartlett", "parzen"]),
    forgetting=st.sampled_from([1.0, 130.0]),
    threads=st.sampled_from([0, 1, 2]),
)
def test_any_cut_and_any_guess_give_the_same_sums(blocks, rest, lags, kernel, forgetting, threads):
    # With such short blocks a task is one block of the accumulator's, of 2¹⁴ rows.
    n, root = max(blocks * 2**14 + rest, 10), np.random.SeedSequence(blocks)
    simulator, options = MatrixSimulator(EXAMPLE), {"lags": lags, "kernel": kernel}
    simulator.block_steps, simulator.forgetting_steps = 1000, forgetting
    returns = simulator.path(n, root, 1).returns
    expected = fm.MomentAccumulator(2, **options, n_jobs=1).update(returns)
    executor = None if threads else Remote()
    with patch.object(simulated, "_MOST_WAITING", 0):
        total = simulated.accumulate(simulator, n, root, options, threads or 1, executor, False)
    assert_same(total, expected)
    assert_same(total.update(returns), expected.update(returns))  # It can go on.


def test_a_task_that_began_wrongly_runs_again():
    simulator, root = MatrixSimulator(fm.presets.sap_siemens()), np.random.SeedSequence(0)
    simulator.block_steps, simulator.forgetting_steps = 1000, 100.0  # It takes about 5,000.
    n, executor, options = 4 * 2**14, Remote(), {"lags": 1, "kernel": "bartlett"}
    expected = fm.MomentAccumulator(2, **options, n_jobs=1).update(
        simulator.path(n, root, 1).returns
    )
    assert_same(simulated.accumulate(simulator, n, root, options, 1, executor, False), expected)
    assert len(executor.sizes) == 4 + 3


def test_a_cluster_that_loses_a_worker_gives_the_same_sums(capsys):
    n, options = 12 * 10**6, {"lags": 1, "seed": 2}
    expected = EXAMPLE.accumulate(n, **options)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        victim, join = psutil.Process(cluster.workers[0].pid), fm.MomentAccumulator._join
        unfinished = []

        def kill_after_the_first_task(accumulator, sums):
            if not accumulator.nobs:
                victim.kill()
                unfinished.extend(task for task in client.processing().values() if task)
            join(accumulator, sums)

        with patch.object(fm.MomentAccumulator, "_join", kill_after_the_first_task):
            assert_same(EXAMPLE.accumulate(n, executor=client, **options), expected)
        assert unfinished
        assert run(["demo", "-n", "1e5", "--quiet", "--scheduler", cluster.scheduler_address]) == 0
    estimate = fm.fit(EXAMPLE.accumulate(10**5, seed=0)).params.iloc[0]
    assert f"0.8500{estimate:12.4f}" in capsys.readouterr().out


def test_a_model_with_multipliers_is_accumulated_in_one_piece():
    model, n = with_multipliers(2), 100_000
    expected = fm.MomentAccumulator(2, kernel="batch").update(model.simulate(n, seed=1).returns)
    assert_same(model.accumulate(n, seed=1), expected)
    with pytest.raises(ValueError, match=r"multipliers.*Leave out executor"):
        model.accumulate(n, executor=Remote())


def test_bad_requests_are_named():
    with ThreadPoolExecutor(1) as closed:
        pass
    with pytest.raises(OSError, match="executor was shut down"):
        EXAMPLE.accumulate(100, executor=closed)
    for options, message in [
        ({"executor": "tcp://127.0.0.1:1"}, "pass an Executor"),
        ({"kernel": "boxcar"}, "kernel is 'boxcar'"),
        ({"lags": -1}, "lags is -1"),
    ]:
        with pytest.raises(ValueError, match=message):
            EXAMPLE.accumulate(100, **options)
    with pytest.raises(ValueError, match="too few for lags=10"):
        EXAMPLE.accumulate(5, executor=Remote()).sample_moments()
