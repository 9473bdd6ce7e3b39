"""Whole commands, each in a process of its own."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import lru_cache, partial
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from .workloads import market_returns, returns, stocks

# Linux carries a parent's peak into its child's, so the child reports its own.
_RUN = """
import atexit, re, runpy, sys
peak = lambda: re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
atexit.register(lambda: sys.platform == "linux" and print("\\n", peak(), file=sys.stderr))
runpy.run_module("fastmucogarch", run_name="__main__")
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # Measured on Linux only.


def _cap_memory(size):
    import resource  # Windows has none.

    resource.setrlimit(resource.RLIMIT_AS, (size, size))


def program(*arguments, cache=None, cap=None):
    """Run `fastmucogarch`, perhaps with another cache, or a cap in bytes on its address space."""
    env = os.environ | ({} if cache is None else {"NUMBA_CACHE_DIR": str(cache)})
    limit = None if cap is None else partial(_cap_memory, cap)
    command, start = [sys.executable, "-P", "-c", _RUN, *map(str, arguments)], perf_counter()
    done = subprocess.run(command, env=env, preexec_fn=limit, check=True, capture_output=True)
    peak = int(done.stderr.split()[-1]) * 1024e-6 if sys.platform == "linux" else np.nan
    return Cost(perf_counter() - start, peak)


def demo_first():
    with tempfile.TemporaryDirectory() as empty:
        return program("demo", cache=empty).seconds


def forecast_first():
    with tempfile.TemporaryDirectory() as empty:
        return program("forecast", *_price_files(Path(empty)), cache=empty).seconds


def _price_files(folder):
    if files := os.environ.get("BENCHMARK_PRICES"):
        return files.split(",")
    x = market_returns()
    times = pd.date_range("2024-01-01", periods=len(x), freq="5min", name="time")
    prices = pd.DataFrame(100 * np.exp(1e-3 * (x / x.std()).cumsum(axis=0)), times, ["a", "b"])
    for name, column in prices.items():
        column.to_csv(folder / f"{name}.csv")
    return [folder / f"{name}.csv" for name in prices]


def three_assets_first():
    with tempfile.TemporaryDirectory() as empty:
        np.save(Path(empty, "r.npy"), returns(10**5, 3))
        program("demo", cache=empty)
        return program("fit", Path(empty, "r.npy"), cache=empty).seconds


def demo_billion():
    program("demo", "-n", "5e7")  # Long enough to compile the kernel for lanes.
    return program("demo", "-n", "1e9", "--n-jobs", "2").seconds


def hundred_assets():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "r.npy")
        for d in (6, 100):  # The first compiles.
            np.save(path, stocks(d)[-5000:])
            cost = program("fit", path, "--method", "components", "--n-jobs", 1)
        return cost


@lru_cache
def nights(path=None):
    """Return the seconds of `forecast --state` with a ten-day risk, by what its file holds.

    The prices are those of a file, or else of 340 `stocks`.
    """
    if path is None:
        logs = stocks(340).cumsum(axis=0) / 100
        days = pd.bdate_range("2000-01-03", periods=len(logs), name="date")
        prices = pd.DataFrame(1000 * np.exp(logs), days).add_prefix("share ").round(2)
    else:
        prices = pd.read_csv(path, index_col=0)
    corrected = prices[-30:].copy()
    corrected.iloc[-21, 0] *= 1.01
    later = {"one new row": prices[-1:], "the whole history": prices, "a correction": corrected}

    with tempfile.TemporaryDirectory() as folder:
        file, state, yesterday = (Path(folder, name) for name in ("p.csv", "state", "yesterday"))
        night = partial(program, "forecast", file, "--horizon", 10, "--state")
        prices.iloc[:, :70].to_csv(file)
        night(state)  # This compiles.
        prices[:-1].to_csv(file)
        seconds = {"the first night": night(yesterday).seconds}
        for name, rows in later.items():
            rows.to_csv(file)
            seconds[name] = median(night(shutil.copy(yesterday, state)).seconds for _ in range(5))
    return seconds


def streamed_under_a_cap():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "r.npy")
        program("demo", "-n", "1.1e7")
        program("simulate", "-n", "1.25e8", "--seed", 0, "-o", path)
        return program("fit", path, "--n-jobs", 2, cap=1_500_000_000)
