"""BLAS limits across threads, executors that go away, and progress."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fastmucogarch as fm
from fastmucogarch._cli.main import run
from fastmucogarch._core import messages as progress
from fastmucogarch._core import parallel
from fastmucogarch._core.parallel import SerialBlas, run_tasks, serial_blas


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


class PerThread(threading.local):
    """A library with a limit for each thread, as MKL has."""

    limit = 4

    def get_num_threads(self):
        return self.limit

    def set_num_threads(self, limit):
        self.limit = limit


def overlap(limiter, look):
    """Let this thread enter first and leave first; return what the other saw inside and after."""
    entered, left = threading.Event(), threading.Event()

    def other():
        with limiter:
            entered.set()
            left.wait()
            inside = look()
        return inside, look()

    with ThreadPoolExecutor(1) as pool:
        with limiter:
            seen = pool.submit(other)
            entered.wait()
        left.set()
        return seen.result()


def test_overlapping_threads_hold_blas_to_one_and_then_restore_it():
    with serial_blas:  # It loads SciPy's BLAS too.
        pass
    with threadpool_limits(2, "blas"):
        assert overlap(serial_blas, blas_threads) == ({1}, {2})
        assert blas_threads() == {2}
    library = PerThread()
    assert overlap(SerialBlas(lambda: [library]), library.get_num_threads) == (1, 4)
    assert library.limit == 4


def test_hac_estimates_do_not_depend_on_the_threads(example):
    options = {"sizes": 5000, "estimators": "hac", "replications": 4, "seed": 0, "progress": False}
    with threadpool_limits(2, "blas"):
        one, two = (fm.study(example, n_jobs=n_jobs, **options).bias for n_jobs in (1, 2))
    assert one.equals(two)


def test_an_executor_that_is_shut_down_ends_the_work_with_an_error():
    pool = ThreadPoolExecutor(1)
    tasks = run_tasks(time.sleep, [0.0, 0.3, 0.3, 0.3], threads=1, executor=pool)
    next(tasks)
    pool.shutdown(wait=False, cancel_futures=True)
    with pytest.raises(OSError, match="shut down"):
        list(tasks)


def test_a_lost_scheduler_ends_the_work_with_an_error():
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 1}
    with distributed.Client(dashboard_address=None, **options) as client:
        tasks = run_tasks(time.sleep, [0.2] * 20, threads=1, executor=client)
        next(tasks)
        client.cluster.close()
        with pytest.raises(OSError, match="scheduler was lost"):
            list(tasks)


def test_a_scheduler_with_no_workers_is_reported_and_waited_for_a_while(caplog, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "_POLL_SECONDS", 0.02)
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0.02)
    options = {"processes": False, "n_workers": 0, "threads_per_worker": 1, "host": "127.0.0.1"}
    options |= {"protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(**options) as client:
        with monkeypatch.context() as impatient:
            impatient.setattr(parallel, "_NO_WORKERS_SECONDS", 0.1)
            with pytest.raises(OSError, match="has had no workers"):
                list(run_tasks(abs, [-1], threads=1, executor=client))
        assert caplog.text.count("has no workers") == 1
        threading.Timer(0.2, client.cluster.scale, [1]).start()
        assert list(run_tasks(abs, [-1], threads=1, executor=client)) == [(0, 1)]
        caplog.clear()
        list(run_tasks(time.sleep, [0.2], threads=1, executor=client))
        assert "no workers" not in caplog.text


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_fit_shows_progress_on_a_terminal_only(terminal, returns, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    fm.fit(returns[:5000])
    assert ("Fitting by gmm: 00:00, step" in capsys.readouterr().err) == terminal


def test_an_indicator_waits_for_its_delay_counts_the_ticks_and_is_erased(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0.2)
    with progress.indicator("Outer"), progress.indicator("Inner"):
        progress.tick()
        assert not capsys.readouterr().err
        time.sleep(0.25)
        progress.tick()
        assert capsys.readouterr().err == "\rOuter: 00:00, step 2"
    assert capsys.readouterr().err.isspace()


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize("show", [None, True, False])
def test_a_bar_goes_to_a_log_only_if_it_is_asked_for(show, terminal, example, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    list(example.simulate_chunks(50, progress=show))
    assert ("50/50" in capsys.readouterr().err) == (terminal if show is None else show)


@pytest.mark.parametrize("terminal", [True, False])
def test_studies_and_commands_show_a_bar_on_a_terminal(terminal, example, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    fm.study(example, sizes=2000, replications=2, seed=0, n_jobs=1)
    assert ("2/2" in capsys.readouterr().err) == terminal
    assert run(["simulate", "-n", "50"]) == 0
    assert ("50/50" in capsys.readouterr().err) == terminal
