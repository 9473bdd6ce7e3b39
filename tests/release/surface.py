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


def objects():
    model, result = fm.presets.example1(), fm.fit(RETURNS)
    filtered = model.filter(RETURNS)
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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    surface = {
        "functions": functions(),
        "objects": objects(),
        "flags": flags(),
        "estimates": {name: estimates(name) for name in FITS},
    }
    print(json.dumps(surface, ensure_ascii=False))
