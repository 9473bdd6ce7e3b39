"""The models and data that the benchmarks work on."""

import os
from functools import cache
from pathlib import Path

import numpy as np

import fastmucogarch as fm

N = 10**6
EXAMPLE = fm.presets.example1()
#: A shock to its volatility has a half-life of about 30 steps, where Example 1's has 2.
SLOW = fm.MUCOGARCH(EXAMPLE.A / 4, EXAMPLE.B / 16, EXAMPLE.C)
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
    """Return simulated returns. Releases differ in their paths, so a folder may share them."""
    if (folder := os.environ.get("BENCHMARK_SAMPLES")) is None:
        return model(d, diagonal).simulate(n, seed=0).returns
    path = Path(folder, f"{n}-{d}-{diagonal}.npy")
    if not path.exists():
        np.save(path, model(d, diagonal).simulate(n, seed=0).returns)
    return np.load(path)


@cache
def stocks(d):
    """Return daily returns in per cent: those of the first d assets in the file BENCHMARK_PANEL.

    If there is no such file, or it has too few assets, they are 5,000 of a stand-in that no model
    here is true of: a market factor and each asset's own part, each a GJR-GARCH with t errors.
    """
    if panel := os.environ.get("BENCHMARK_PANEL"):
        x = 100 * fm.read_returns(panel).to_numpy()[:, :d]
        if x.shape[1] == d:
            return x - x.mean(axis=0)
    rng = np.random.default_rng(0)
    parts, variances = rng.standard_t(6, (5000, d + 1)) / np.sqrt(1.5), np.ones(d + 1)
    for row in parts:
        row *= np.sqrt(variances)
        squares = row**2 * (1 - 0.5 * np.sign(row))
        variances = 0.015 + 0.92 * variances + 0.05 * squares + 0.015 * squares.mean()
    x = parts[:, :1] * rng.uniform(0.6, 1.4, d) + 1.3 * parts[:, 1:]
    return x - x.mean(axis=0)


def with_gaps(prices, rng):
    """Remove a fifth of the prices at random, but none of the first row's."""
    removed = rng.random(prices.shape) < 0.2
    removed[0] = False
    return prices.mask(removed)


def component_model(d):
    """Return a component model like those of daily share prices, with every term on."""
    fast = fm.Component(2.5, outer=0.05, common=0.15, own=0.05, leverage=0.6)
    slow = fm.Component(0.15, outer=0.25, common=0.1, own=0.05, leverage=0.3)
    noise = fm.CompoundPoisson(rate=10, jump_var=0.08, sigma_w=0.2)
    return fm.ComponentCOGARCH(0.6 * np.eye(d) + 0.4, [fast, slow], noise=noise)


def usual_components(d):
    """Return that model with Example 1's noise."""
    fitted = component_model(d)
    return fm.ComponentCOGARCH(fitted.mean_volatility, fitted.components)


def with_lanes(simulated):
    """Return a model, after a request so long that its kernel for lanes is compiled."""
    next(simulated.simulate_chunks(10**9, chunk_size=1, seed=0, n_jobs=1))
    return simulated


def market_returns():
    """Return those of the files in BENCHMARK_PRICES, joined by commas, or a simulated stand-in.

    The stand-in has serial correlation, so that QML shrinks its fit, as with real returns.
    """
    if files := os.environ.get("BENCHMARK_PRICES"):
        return fm.read_returns(*files.split(",")).to_numpy()
    x = fm.presets.sap_siemens().simulate(15_998, seed=0).returns
    return x[1:] - 0.1 * x[:-1]


def theta_of(truth):
    """Return the θ of a model with a symmetric B."""
    upper = np.triu_indices(truth.dim)
    return np.concatenate([truth.A.ravel(), truth.B[upper], truth.C[upper]])


def criterion_of(sample, **options):
    """Return the GMM criterion at Example 1's noise, on one thread."""
    return fm.GMM(sample, noise=EXAMPLE.noise, n_jobs=1, **options)


def thetas(count, d=2):
    """Return admissible points around `model(d)`."""
    theta = theta_of(model(d))
    return theta * np.random.default_rng(0).uniform(0.9, 1.1, (count, len(theta)))


def streamed_fit(n):
    accumulator = fm.MomentAccumulator(2, kernel="batch")
    for chunk in EXAMPLE.simulate_chunks(n, seed=0):
        accumulator.update(chunk.returns)
    return fm.fit(accumulator, noise=EXAMPLE.noise)
