"""The options are declared once, and every public function shows, documents and checks them."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from fastmucogarch._core.options import METHODS, OPTIONS, options_of

pytestmark = pytest.mark.quick

RETURNS = np.random.default_rng(0).standard_normal((600, 2)) / 100
PRICES = pd.DataFrame(np.exp(RETURNS.cumsum(axis=0)), pd.bdate_range("2020-01-01", periods=600))
ENTRIES = [(fm.fit, RETURNS), (fm.fit_prices, PRICES), (fm.backtest, PRICES)]


def test_help_shows_every_option_with_its_default():
    shown = inspect.signature(fm.fit).parameters
    for name, option in OPTIONS.items():
        assert shown[name].default == option.default
        assert re.search(rf"^ +(\w+, )*{name}\b", fm.fit.__doc__, re.M), name
    for function in (fm.fit_prices, fm.backtest):
        assert set(OPTIONS) <= set(inspect.signature(function).parameters)
        assert inspect.signature(function).parameters["multipliers"].default is True
    assert list(inspect.signature(fm.GMM).parameters) == ["returns", *options_of("gmm")]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("function", "data"), ENTRIES)
def test_every_option_is_checked(function, data, method):
    for name in options_of(method):
        if OPTIONS[name].check is not None:
            with pytest.raises(ValueError, match=f"^{name} is"):
                function(data, method=method, **{name: "nonsense"})


@pytest.mark.parametrize(("function", "data"), ENTRIES)
@pytest.mark.parametrize("option", [{"lags": 3}, {"multipliers": True}, {"lag": 10}])
def test_an_option_of_another_method_is_refused(function, data, option):
    with pytest.raises(ValueError, match=f"method='qml' has no option {next(iter(option))}"):
        function(data, method="qml", **option)


def test_an_accumulator_supplies_defaults_and_refuses_other_values():
    accumulator = fm.MomentAccumulator(2, lags=3, kernel="batch").update(RETURNS)
    assert "lags 3" in fm.fit(returns=accumulator).summary()
    for option in ({"lags": 10}, {"kernel": "bartlett"}):
        with pytest.raises(ValueError, match="accumulator's"):
            fm.fit(accumulator, **option)
    with pytest.raises(ValueError, match="only GMM can fit"):
        fm.fit(accumulator, method="qml")
