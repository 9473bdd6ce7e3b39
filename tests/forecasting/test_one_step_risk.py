"""Risk from the noise's law and from residuals, against simulation and plain formulas."""

import numpy as np
import pytest
from scipy import stats

import fastmucogarch as fm
from naive_components import every_term


@pytest.mark.parametrize(("sigma_w", "feedback", "error"), [(0.3, 0, 0), (0, 0, 0), (0.3, 1, 0.04)])
def test_the_noises_tail_is_that_of_simulated_returns(sigma_w, feedback, error):
    model = every_term(2, fm.CompoundPoisson(8, 0.1, sigma_w))
    if not feedback:
        model = fm.ComponentCOGARCH(model.mean_volatility, fm.Component(1), noise=model.noise)
    filtered, weights = model.filter([[1.0, 2.0]]), np.array([2, -1])
    risk = filtered.forecast(1).risk(weights)
    assert (risk.source, risk.n_paths) == ("noise", 0)
    losses = -model.simulate_paths(400_000, 1, y0=filtered.state, seed=0).returns[:, 0] @ weights
    worst = np.sort(losses)[-4000:]
    # Four standard errors are 1.6%. The formula leaves out the feedback within the step.
    assert risk.value_at_risk == pytest.approx(worst[0], rel=0.016 + error)
    assert risk.expected_shortfall == pytest.approx(worst.mean(), rel=0.02 + 2 * error)


def test_a_fit_takes_a_skewed_tail_from_its_residuals():
    law = stats.skewnorm(-8)
    returns = law.rvs(6000, random_state=0) - law.mean()
    result = fm.fit(returns, method="components", components=1)
    long, short = (result.filter().forecast(1).risk([w], level=0.05) for w in (1, -1))
    assert long.source == "residuals"
    assert long.value_at_risk == pytest.approx(law.mean() - law.ppf(0.05), rel=0.1)
    assert short.value_at_risk == pytest.approx(law.ppf(0.95) - law.mean(), rel=0.1)
    beyond = law.expect(ub=law.ppf(0.05), conditional=True)
    assert long.expected_shortfall == pytest.approx(law.mean() - beyond, rel=0.1)
    assert result.filter(returns[:400]).forecast(1).risk().source == "noise"
