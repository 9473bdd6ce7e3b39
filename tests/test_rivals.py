"""The rivals of the manual's comparisons are honest, and as strong as they should be."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm

RIVALS = runpy.run_path(str(Path(__file__).parents[1] / "asv_benchmarks/figures/rivals.py"))


def loss(forecasts, returns):
    covariance = np.array(list(forecasts))
    distances = np.einsum("ti,tij,tj->t", returns, np.linalg.inv(covariance), returns)
    return np.mean(np.linalg.slogdet(covariance)[1] + distances) / returns.shape[1]


@pytest.mark.parametrize("name", ["barra", "dcc_nl"])
def test_a_rival_beats_a_constant_and_does_not_see_what_it_forecasts(name):
    model = fm.ComponentCOGARCH(0.5 * np.eye(3) + 0.5, fm.Component(0.5, common=0.4, outer=0.45))
    returns = model.simulate(2000, seed=0).returns
    forecasts = np.array(list(RIVALS[name](returns, 1200)))
    assert loss(forecasts, returns[1200:]) < loss([np.cov(returns[:1200].T)] * 800, returns[1200:])
    changed = returns.copy()
    changed[1500:] *= 3
    others = np.array(list(RIVALS[name](changed, 1200)))
    np.testing.assert_array_equal(others[:301], forecasts[:301])
    assert (np.diag(others[301]) > np.diag(forecasts[301])).all()


def test_nonlinear_shrinkage_finds_equal_eigenvalues():
    rows = np.random.default_rng(0).standard_normal((600, 200))
    assert np.linalg.eigvalsh(rows.T @ rows / 600).std() > 0.5
    shrunk = np.linalg.eigvalsh(RIVALS["nonlinear_shrinkage"](rows))
    assert shrunk.mean() == pytest.approx(1, abs=0.03)
    assert shrunk.std() < 0.1


@pytest.mark.parametrize(("name", "other"), [("barra", "barra"), ("dcc_nl", "dcc")])
def test_a_rival_does_as_well_as_another_implementation(shared, name, other):
    prices = pd.read_csv(shared / "data/panels/us_daily_20.csv.gz", index_col=0).iloc[-1200:, :12]
    returns = np.diff(np.log(prices), axis=0)
    reference = runpy.run_path(str(shared / "reference/rivals.py"))[other]
    ours, theirs = (loss(each(returns, 800), returns[800:]) for each in (RIVALS[name], reference))
    assert ours == pytest.approx(theirs, abs=1e-3)
