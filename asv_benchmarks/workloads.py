"""The models and data that the benchmarks work on."""

import os
from functools import cache

import numpy as np

import fastmucogarch as fm

N = 10**6
EXAMPLE = fm.presets.example1()
THETA = np.array([0.85, 0.1, -0.1, 0.75, -2.43, 0.05, -2.42, 1.0, 0.5, 1.5])


def model(d, diagonal=False):
    """Return Example 1, or a model of d assets like it."""
    if d == 2 and not diagonal:
        return EXAMPLE
    above = np.eye(d, k=1) * (not diagonal)
    A = np.diag(np.linspace(0.85, 0.75, d)) + 0.1 * (above - above.T)
    return fm.MUCOGARCH(A, -2.4 * np.eye(d) + 0.05 * (above + above.T), 0.7 * np.eye(d) + 0.3)


@cache
def returns(n=N, d=2, diagonal=False):
    return model(d, diagonal).simulate(n, seed=0).returns


def market_returns():
    """Return those of the files in BENCHMARK_PRICES, joined by commas, or a simulated stand-in.

    The stand-in has serial correlation, so that QML calibrates it as it does real returns.
    """
    if files := os.environ.get("BENCHMARK_PRICES"):
        return fm.read_returns(*files.split(",")).to_numpy()
    x = fm.presets.sap_siemens().simulate(15_998, seed=0).returns
    return x[1:] - 0.1 * x[:-1]


def thetas(count):
    """Return admissible points around Example 1."""
    return THETA * np.random.default_rng(0).uniform(0.9, 1.1, (count, len(THETA)))


def streamed_fit(n):
    accumulator = fm.MomentAccumulator(2)
    for chunk in EXAMPLE.simulate_chunks(n, seed=0):
        accumulator.update(chunk.returns)
    return fm.fit(accumulator)
