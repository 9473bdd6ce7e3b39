import io
import re
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq

import fastmucogarch as fm


def test_the_table_shows_the_results_own_numbers(fitted):
    rows = re.findall(r"^[ABC]\[\d,\d\](.*)", fitted.summary(), re.M)
    expected = pd.concat([fitted.params, fitted.std_err, fitted.tvalues, fitted.conf_int()], axis=1)
    assert np.array([row.split() for row in rows], float) == pytest.approx(
        expected, rel=1e-3, abs=6e-3
    )
    assert fitted.std_err.to_numpy() ** 2 == pytest.approx(np.diag(fitted.param_cov))
    # The 95% interval is the estimate ± a quantile of the law that gives the p-values.
    reach = (fitted.conf_int()["upper"] - fitted.params).iloc[0] / fitted.std_err.iloc[0]
    freedom = brentq(lambda df: stats.t.isf(0.025, df) - reach, 40, 1000)
    assert fitted.pvalues.to_numpy() == pytest.approx(2 * stats.t.sf(abs(fitted.tvalues), freedom))


def test_half_lives_and_long_run_volatilities_are_the_forecasts(returns):
    result = fm.fit(returns[:, 0])
    half_life, level = map(float, re.findall(r"(?:in steps|one return): (\S+)", result.summary()))
    path = result.model.filter([[0.1], [4.0]]).forecast(500).covariance.ravel()
    assert level == pytest.approx(np.sqrt(path[-1]), rel=1e-3)
    assert (path[1] - path[-1]) / (path[0] - path[-1]) == pytest.approx(
        0.5 ** (1 / half_life), rel=2e-3
    )


def test_information_criteria_follow_from_the_filters_likelihood(returns, fitted):
    result = fm.fit(returns[:4000, 0], method="qml")
    total = result.filter().loglikelihood
    assert result.loglikelihood == pytest.approx(total)
    assert (result.aic, result.bic) == pytest.approx((10 - 2 * total, 5 * np.log(4000) - 2 * total))
    assert (fitted.loglikelihood, fitted.aic, fitted.bic) == (None, None, None)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_all_that_is_printed_suits_a_narrow_console(example, fitted, encoding):
    forecast = fitted.filter().forecast(2)
    study = fm.study(example, sizes=2000, replications=2, seed=0, progress=False)
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    with redirect_stdout(console):
        print(example.conditions(), study, forecast, forecast.risk(n_paths=1000))
        print(fitted.wald_test("A[1,2]"), fitted.j_test(), fitted.bootstrap(2))
        print(fm.fit(example.simulate(300, seed=0).returns).summary())
    console.seek(0)
    text = console.read()
    assert "(sigma_W + sigma_L) I" in text
    assert "?" not in text
