"""Nothing depends on NumPy's default integer, which has 32 bits on Windows before NumPy 2."""

import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numba.core.dispatcher import Dispatcher

import fastmucogarch as fm
from markets import exchange, holed, prices_at

#: The functions that make default integers from Python's integers or from truth values.
MAKERS = ("arange", "array", "asarray", "cumsum", "full", "indices", "repeat", "where")
CACHED = type(cache(len))


def is_typed(argument):
    """Tell whether an argument fixes the width of a result, as a dtype or int64 data does."""
    if isinstance(argument, list | tuple):
        return any(map(is_typed, argument))
    return argument is np.int64 or getattr(argument, "dtype", bool) not in (bool, np.int32)


class NarrowNumPy:
    """NumPy, with default integers of 32 bits wherever the values fit."""

    def __getattr__(self, name):
        function = getattr(np, name)
        if name not in MAKERS:
            return function

        def make(*arguments, **keywords):
            made = function(*arguments, **keywords)
            if getattr(made, "dtype", None) != np.int64:
                return made
            narrow = made.astype(np.int32)
            is_default = not is_typed([*arguments, *keywords.values()])
            return narrow if is_default and np.array_equal(narrow, made) else made

        return make


def modules_of(package):
    return [module for name, module in sys.modules.items() if name.partition(".")[0] == package]


def narrow_signatures():
    """Return the kernels that have been compiled for an array of 32-bit integers."""
    return {
        f"{kernel.__name__}{signature}"
        for module in modules_of("fastmucogarch_kernels")
        for kernel in vars(module).values()
        if isinstance(kernel, Dispatcher)
        for signature in kernel.signatures
        if "array(int32" in str(signature).lower()
    }


def clear_caches():
    """Forget the tables of indices that were made with the other width."""
    for module in modules_of("fastmucogarch"):
        for value in vars(module).values():
            if isinstance(value, CACHED):
                value.cache_clear()


@pytest.fixture
def on_both(monkeypatch):
    """Return a function that runs a job as it is, and again with narrow default integers."""

    def run(job):
        wide = job()  # This also imports the modules that the job needs.
        for module in modules_of("fastmucogarch"):
            if getattr(module, "np", None) is np:
                monkeypatch.setattr(module, "np", NarrowNumPy())
        clear_caches()
        narrow = job()
        assert not narrow_signatures()
        return wide, narrow

    yield run
    clear_caches()


INDEXES = {
    "exchange": exchange(40, tz="America/New_York"),
    "round the clock": pd.date_range("2024-02-05", periods=700, freq="30min"),
    "daily": pd.bdate_range("2020-01-06", periods=400),
    "weekly": pd.date_range("2010-01-01", periods=400, freq="W-FRI"),
    "monthly": pd.date_range("1980-01-01", periods=400, freq="ME"),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_prices_give_the_same_times_and_forecasts(on_both, index, tmp_path):
    holed(prices_at(index[:-30]), 0.05).drop(index[100]).to_csv(tmp_path / "prices.csv")

    def job():
        prices = fm.read_prices(tmp_path / "prices.csv")
        filtered = fm.fit_prices(prices[:-5], components=1).filter().update(prices[-5:])
        return filtered.forecast(30), filtered.forecast(until=index[-7])

    for wide, narrow in zip(*on_both(job), strict=True):
        assert narrow.index.tolist() == wide.index.tolist()
        assert np.array_equal(narrow.covariance, wide.covariance)


@pytest.mark.parametrize(
    "options",
    [{"kernel": "bartlett"}, {"kernel": "batch"}, {"method": "qml"}, {"method": "components"}],
    ids=str,
)
def test_returns_give_the_same_fit_with_the_same_kernels(on_both, options):
    def job():
        return fm.fit(fm.presets.example1().simulate(3000, seed=0).returns, **options)

    wide, narrow = on_both(job)
    assert np.array_equal(narrow.params, wide.params)
