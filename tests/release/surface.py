"""Describes what a program can rely on: names, signatures, attributes, flags and estimates.

`python tests/release/surface.py` prints the description of the installed release, which is how the
files in `tests/fixtures/release_*.json` were made.
"""

import argparse
import inspect
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fastmucogarch as fm
from fastmucogarch._cli.parser import build_parser

FIXTURES = Path(__file__).parents[1] / "fixtures"
RETURNS = np.load(FIXTURES / "returns_example1.npy")
FITS = {
    "gmm": {},
    "gmm, identity": {"weighting": "identity", "scale": 1, "lags": 5},
    "gmm, hac": {"weighting": "hac", "lags": 3, "structure": "diagonal"},
    "qml, calibrated": {"method": "qml", "calibrate": "always"},
    "qml, known noise": {"method": "qml", "noise": fm.CompoundPoisson()},
    "qml, estimated noise": {"method": "qml", "calibrate": False},
    "indirect": {"method": "indirect", "simulations": 3},
    "components": {"method": "components"},
}
METHODS = {"components": {}, "qml": {}, "gmm": {}, "indirect": {"simulations": 3}}
#: Later releases add parts to the model of prices. These options leave them out.
PLAIN = {
    name: False
    for name in ("multipliers", "lead_lag")
    if name in inspect.signature(fm.fit_prices).parameters
}


def prices(kind):
    """Return prices of the stored returns: "daily", "intraday", or daily with "gaps"."""
    if kind == "intraday":
        times = pd.timedelta_range("9h30min", "16h", freq="30min")
        days = pd.bdate_range("2024-02-05", periods=150)
        index = pd.DatetimeIndex([day + time for day in days for time in times])
    else:
        index = pd.bdate_range("2010-01-04", periods=2000)
    logs = 0.02 * RETURNS[: len(index)].cumsum(axis=0)
    frame = pd.DataFrame(50 * np.exp(logs), index, ["A", "B"])
    if kind == "gaps":
        return frame.mask(np.random.default_rng(0).random(frame.shape) < 0.1)
    return frame


PRICE_FITS = {
    **{f"{method}, daily": (method, "daily") for method in METHODS},
    "components, gaps": ("components", "gaps"),
    "components, intraday": ("components", "intraday"),
    "qml, gaps": ("qml", "gaps"),
}
BACKTESTS = {
    **{f"{method}, returns": (method, "returns", 1) for method in METHODS},
    "components, daily": ("components", "daily", 1),
    "components, gaps, five steps": ("components", "gaps", 5),
    "components, intraday": ("components", "intraday", 1),
    "qml, daily": ("qml", "daily", 1),
}


def _signature(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.kind is not p.VAR_KEYWORD
    ]


def _members(instance):
    """Return each public attribute, with its signature if it is a method."""
    names = [name for name in dir(instance) if not name.startswith("_")]
    return {
        name: _signature(getattr(instance, name))
        if inspect.isfunction(inspect.getattr_static(instance, name))
        or isinstance(inspect.getattr_static(instance, name), classmethod)
        else None
        for name in names
    }


def functions():
    public = {name: getattr(fm, name) for name in fm.__all__}
    public |= {f"presets.{name}": getattr(fm.presets, name) for name in fm.presets.__all__}
    unsigned = ("FitResult", "ModelWarning")  # Users get these, and do not make them.
    return {
        name: _signature(value) if callable(value) and name not in unsigned else None
        for name, value in public.items()
    }


def _skfolio_estimator():
    """Return a stand-in with what our estimator defines itself, apart from what it inherits."""
    from fastmucogarch.skfolio import COGARCHCovariance

    own = {name: getattr(COGARCHCovariance, name) for name in ("fit", "partial_fit")}
    return type("Estimator", (), {**own, "init": COGARCHCovariance.__init__})()


def objects():
    model, result = fm.presets.example1(), fm.fit(RETURNS)
    filtered = model.filter(RETURNS)
    of_prices = fm.fit_prices(prices("daily"))
    instances = {
        "model": model,
        "compound Poisson": model.noise,
        "Lévy moments": fm.LevyMoments(1.0, 1.0, 0.25),
        "path": model.simulate(10, seed=0),
        "model moments": model.moments(),
        "sample moments": fm.sample_moments(RETURNS),
        "conditions": model.conditions(),
        "condition": model.conditions()["f.7"],
        "accumulator": fm.MomentAccumulator(2),
        "gmm": fm.GMM(RETURNS),
        "result": result,
        "test": result.j_test(),
        "bootstrap": result.bootstrap(2),
        "filtered": filtered,
        "forecast": filtered.forecast(2),
        "risk": filtered.forecast(2).risk(n_paths=1000),
        "study": fm.study(model, sizes=2000, replications=2, seed=0, progress=False),
        "component model": of_prices.model,
        "component": of_prices.model.components[0],
        "variance gamma": fm.VarianceGamma(1.0, 0.25),
        "result of prices": of_prices,
        "impulse response": filtered.impulse_response([1, 0], 2),
        "backtest": fm.backtest(prices("daily"), refit_every=1000, progress=False),
        "skfolio's estimator": _skfolio_estimator(),
    }
    return {name: _members(instance) for name, instance in instances.items()}


def flags():
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            flag: {
                "nargs": action.nargs,
                "default": repr(action.default),
                "required": action.required,
                "choices": list(action.choices or ()),
            }
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, parser in commands.choices.items()
    }


def estimates(name):
    result = fm.fit(RETURNS, **FITS[name])
    forecast = result.model.filter(RETURNS).forecast(5)
    return {
        "params": result.params.tolist(),
        "objective": result.objective,
        "forecast": forecast.total_covariance.ravel().tolist(),
        "value_at_risk": forecast.risk(n_paths=2000).value_at_risk,
    }


def price_fit(name):
    method, kind = PRICE_FITS[name]
    data = prices(kind)
    result = fm.fit_prices(data[:-20], method=method, **METHODS[method], **PLAIN)
    filtered = result.filter().update(data[-20:])
    forecast = filtered.forecast(5)
    one_step = filtered.forecast(1).risk([0.7, 0.3])
    return {
        "params": result.params.tolist(),
        "std_err": result.std_err.fillna(-1).tolist(),
        "objective": result.objective,
        "seasonal_factors": result.seasonal_factors.to_numpy().ravel().tolist(),
        "loglikelihood": filtered.loglikelihood,
        "forecast": (1e4 * forecast.covariance).ravel().tolist(),
        "response": (1e4 * filtered.impulse_response([0.02, 0], 2).covariance).ravel().tolist(),
        "one_step_risk": [one_step.value_at_risk, one_step.expected_shortfall],
        "value_at_risk": forecast.risk(n_paths=2000).value_at_risk,
    }


def backtest(name):
    method, kind, horizon = BACKTESTS[name]
    test = fm.backtest(
        RETURNS[:2000] if kind == "returns" else prices(kind),
        kind="returns" if kind == "returns" else "prices",
        method=method,
        start=1500,
        refit_every=300,
        horizon=horizon,
        n_paths=2000,
        progress=False,
        **METHODS[method],
        **PLAIN,
    )
    means = test.table.mean()
    return {
        "periods": len(test.table),
        "covariance": (1e4 * test.covariance.mean(axis=0)).ravel().tolist(),
        **means.to_dict(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    surface = {
        "functions": functions(),
        "objects": objects(),
        "flags": flags(),
        "estimates": {name: estimates(name) for name in FITS},
        "price_fits": {name: price_fit(name) for name in PRICE_FITS},
        "backtests": {name: backtest(name) for name in BACKTESTS},
    }
    print(json.dumps(surface, ensure_ascii=False))
