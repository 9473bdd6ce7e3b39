"""A program written against an earlier release keeps working, and gets the same numbers."""

import inspect
import json

import numpy as np
import pytest
import surface

import fastmucogarch as fm

RELEASES = {
    path.stem: json.loads(path.read_text("utf-8"))
    for path in sorted(surface.FIXTURES.glob("release_*.json"))
}
#: What `fit` took through `**options`.
FIT_OPTIONS = {
    "gmm": {
        "lags": 10,
        "weighting": "diagonal",
        "scale": "auto",
        "kernel": "bartlett",
        "bandwidth": None,
        "bounds": None,
    },
    "qml": {"estimate_noise": None, "calibrate": None},
    "indirect": {"simulations": 25},
}


def assert_accepts_the_same_calls(name, old, new):
    if old is None:
        return
    # An argument that was required may have gained a default.
    required = [[*p[:2], None] for p in old if p[2] is None]
    new = [[*p[:2], None] if [*p[:2], None] in required else p for p in new]
    positional = [p for p in old if p[1] != "KEYWORD_ONLY"]
    assert new[: len(positional)] == positional, name
    assert [p for p in old if p not in new] == [], name
    assert [p for p in new if p not in old and p[2] is None] == [], name


def released(section):
    """Return the entries that any release has in a section, as pairs of a name and its value."""
    return [entry for release in RELEASES.values() for entry in release.get(section, {}).items()]


def test_names_and_signatures():
    now = surface.functions()
    for name, old in released("functions"):
        assert_accepts_the_same_calls(name, old, now[name])
    assert inspect.isclass(fm.FitResult)


def test_attributes_and_methods():
    now = surface.objects()
    for owner, members in released("objects"):
        for name, old in members.items():
            assert (old is None) == (now[owner][name] is None), (owner, name)
            assert_accepts_the_same_calls((owner, name), old, now[owner][name])


def test_flags():
    now = surface.flags()
    for command, flags in released("flags"):
        for flag, old in flags.items():
            new = now[command][flag]
            assert set(old["choices"]) <= set(new["choices"]) or not new["choices"], flag
            assert {**new, "choices": None} == {**old, "choices": None}, flag
        assert not any(new["required"] for flag, new in now[command].items() if flag not in flags)


#: Release 0.3.0 took one step's tail from residuals and several steps' from the noise, so that a
#: shortfall could fall as the horizon grew. Both now come from the same rows of residuals, for
#: every fit but the paper's model of plain returns. A few thousand paths agree only roughly.
RISK_FIELDS = ("one_step_risk", "value_at_risk", "expected_shortfall")


def tolerance(section, name, field):
    of_returns = section == "estimates" or name.endswith("returns")
    keeps_the_noise = of_returns and not name.startswith("components")
    return 0.2 if field in RISK_FIELDS and not keeps_the_noise else 1e-6


def assert_same_numbers(section, name, now):
    for old in (numbers for key, numbers in released(section) if key == name):
        for field, value in old.items():
            rtol = tolerance(section, name, field)
            np.testing.assert_allclose(now[field], value, rtol=rtol, atol=1e-6, err_msg=field)


@pytest.mark.parametrize("name", dict(released("estimates")))
def test_estimates(name):
    assert_same_numbers("estimates", name, surface.estimates(name))


@pytest.mark.parametrize("name", dict(released("price_fits")))
def test_fits_and_forecasts_of_prices(name):
    assert_same_numbers("price_fits", name, surface.price_fit(name))


@pytest.mark.parametrize("name", dict(released("backtests")))
def test_backtests(name):
    assert_same_numbers("backtests", name, surface.backtest(name))


@pytest.mark.parametrize("method", FIT_OPTIONS)
def test_the_options_of_fit_keep_their_defaults(method):
    returns = surface.RETURNS[:1500, 0]
    shared = {"delta": 0.1, "structure": "symmetric", "start": None, "n_jobs": None}
    spelled_out = fm.fit(returns, method=method, **shared, **FIT_OPTIONS[method])
    assert spelled_out.params.equals(fm.fit(returns, method=method).params)
