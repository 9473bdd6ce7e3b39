"""The public signatures against the classes that own the options."""

import inspect
import re

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from fastmucogarch._engine.estimators.fit import METHODS
from fastmucogarch._engine.estimators.options import GMMOptions, Options

RETURNS = np.random.default_rng(0).standard_normal((600, 2)) / 100
PRICES = pd.DataFrame(np.exp(RETURNS.cumsum(axis=0)), pd.bdate_range("2020-01-01", periods=600))
ENTRIES = [(fm.fit, RETURNS), (fm.fit_prices, PRICES), (fm.backtest, PRICES)]
#: `backtest` has arguments of these names for its own use.
NOT_PASSED_BY_BACKTEST = {"start", "n_jobs"}


def offered(function, method):
    defaults = METHODS[method].options_class.defaults()
    left_out = NOT_PASSED_BY_BACKTEST if function is fm.backtest else ()
    if function is not fm.fit and "multipliers" in defaults:
        defaults["multipliers"] = True  # The aim of these is a forecast.
    return {name: value for name, value in defaults.items() if name not in left_out}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("function", [function for function, _ in ENTRIES])
def test_signatures_show_and_document_every_option(function, method):
    shown = inspect.signature(function).parameters
    for name, default in offered(function, method).items():
        assert shown[name].default == default, name
        assert re.search(rf"^ +(\w+, )*{name}\b", function.__doc__, re.M), name


def test_the_gmm_class_shows_every_option():
    shown = {**inspect.signature(fm.GMM).parameters, **inspect.signature(fm.GMM.fit).parameters}
    del shown["self"], shown["returns"]
    defaults = {name: parameter.default for name, parameter in shown.items()}
    assert defaults == GMMOptions.defaults() | {"noise": fm.CompoundPoisson()}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("function", "data"), ENTRIES)
def test_every_option_reaches_its_class(function, data, method, monkeypatch):
    class Reached(Exception):
        pass

    def stop(options):
        raise Reached(vars(options))

    monkeypatch.setattr(Options, "__post_init__", stop)
    given = {name: object() for name in offered(function, method) if name != "seed"}
    with pytest.raises(Reached) as reached:
        function(data, method=method, **given)
    assert given.items() <= reached.value.args[0].items()


@pytest.mark.parametrize(("function", "data"), ENTRIES)
def test_an_option_of_another_method_is_refused(function, data):
    with pytest.raises(ValueError, match="method='qml' has no option lags"):
        function(data, method="qml", lags=3)


def test_an_accumulator_supplies_defaults_and_refuses_other_values():
    accumulator = fm.MomentAccumulator(2, lags=3, kernel="batch").update(RETURNS)
    assert "lags 3" in fm.fit(returns=accumulator).summary()
    for option in ({"lags": 10}, {"kernel": "bartlett"}):
        with pytest.raises(ValueError, match="accumulator's"):
            fm.fit(accumulator, **option)
    with pytest.raises(ValueError, match="only GMM can fit"):
        fm.fit(accumulator, method="qml")
