"""Each test seldom rejects the true model, and mostly rejects the fault that it names."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import fastmucogarch as fm
from fastmucogarch._market import diagnostics

HEAVY = fm.CompoundPoisson(rate=1, jump_var=0.7, sigma_w=0.3)
MILD = fm.CompoundPoisson(rate=15, jump_var=0.06, sigma_w=0.1)
INDEX = pd.date_range("2024-01-01", periods=3000, freq="15min")


def model(noise=MILD, **weights):
    return fm.ComponentCOGARCH(np.eye(2), fm.Component(1.0, **weights), noise=noise)


def table(judged, returns, seed=0):
    return judged.filter(pd.DataFrame(returns, INDEX[: len(returns)])).diagnostics(seed=seed)


def sample(source, seed=0):
    return source.simulate(len(INDEX), seed=seed).returns


@pytest.fixture
def few_permutations(monkeypatch):
    """The level of a permutation test is exact with any number of them."""
    monkeypatch.setattr(diagnostics, "_PERMUTATIONS", 119)


@pytest.mark.usefixtures("few_permutations")
def test_the_true_model_is_seldom_rejected_though_its_tails_are_heavy():
    true = model(HEAVY, outer=0.4, common=0.2, leverage=0.5)
    pvalues = [table(true, sample(true, seed)[:1500], seed).pvalue for seed in range(80)]
    rates = (pd.DataFrame(pvalues) <= 0.05).mean()
    assert len(rates) == 7
    assert rates.max() < 0.15  # Four standard errors above 5%.
    assert 0.025 < rates.mean() < 0.08


@pytest.mark.usefixtures("few_permutations")
def test_gaps_do_not_make_the_true_model_fail():
    true = fm.ComponentCOGARCH(0.2 * np.eye(2) + 0.8, fm.Component(1.0, common=0.3), noise=HEAVY)
    days = pd.bdate_range("2000-01-03", periods=1500)

    def prices(seed):
        return np.exp(pd.DataFrame(true.simulate(len(days), seed=seed).returns.cumsum(0), days))

    # A filter of prices comes from a fit, whose estimates are here replaced by the truth.
    fitted = fm.fit_prices(prices(0), seasonal=False, screen="off")._estimate
    adjustment = replace(fitted.adjustment, means=np.zeros(2))
    truth = fm.FitResult(replace(fitted, process=true, adjustment=adjustment))
    missing = np.random.default_rng(0).random((len(days), 2)) < 0.3
    missing[:500, 0] = True
    missing[0, 1] = False
    filtered = truth.filter(prices(1).mask(missing))
    run = filtered._run

    # Given the data's own returns for simulated ones, the gaps give the data back.
    complete = np.diff(np.log(prices(1)), axis=0)
    rebuilt = diagnostics._with_gaps_of(run.returns, complete)
    np.testing.assert_allclose(rebuilt.values, run.returns.values, atol=1e-10)
    reference = diagnostics._reference_residuals(run, seed=0)
    np.testing.assert_array_equal(np.isnan(reference), np.tile(filtered.std_resid.isna(), (10, 1)))

    tables = [truth.filter(prices(s).mask(missing)).diagnostics(seed=s) for s in range(20)]
    rejected = pd.concat(tables).pvalue <= 0.05
    assert rejected.mean() < 0.11  # Three standard errors above 5%.


def faults():
    plain = sample(model())
    yield "autocorrelation of residuals", model(), plain + 0.15 * np.roll(plain, 1, axis=0)
    yield "autocorrelation of squares", model(), sample(model(common=0.8))
    waves = 0.6 * np.sin(np.arange(len(plain)) / 40)
    mixed = waves * plain[:, 0] + np.sqrt(1 - waves**2) * plain[:, 1]
    yield "autocorrelation of products", model(), np.column_stack([plain[:, 0], mixed])
    yield "sign bias", model(own=0.8), sample(model(own=0.8, leverage=1.0))
    yield "skewness", model(), plain * np.where(plain < 0, 1.2, 0.8)
    yield "kurtosis", model(), sample(model(HEAVY))
    yield "time of day", model(), plain * np.where(INDEX.hour < 3, 1.4, 1)[:, None]


@pytest.mark.parametrize("number", range(7))
def test_each_test_finds_its_fault(number):
    name, judged, returns = list(faults())[number]
    assert table(judged, returns).pvalue[name] < 0.005


def test_the_moments_and_the_plot_are_those_of_the_residuals():
    filtered = model().filter(sample(model()))
    found, pooled = filtered.diagnostics(), filtered.std_resid.ravel()
    assert "time of day" not in found.index
    assert found.statistic["kurtosis"] == pytest.approx(stats.kurtosis(pooled) + 3, rel=0.01)
    points = filtered.plot_diagnostics().axes[0].lines[0]
    assert points.get_ydata()[40:-40] == pytest.approx(points.get_xdata()[40:-40], abs=0.2)
    pyplot.close("all")
    with pytest.raises(ValueError, match="need 100 returns"):
        filtered.update(np.ones((5, 2))).diagnostics()
