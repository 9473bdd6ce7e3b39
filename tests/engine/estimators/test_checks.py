import warnings

import numpy as np
import pytest

import fastmucogarch as fm


@pytest.mark.parametrize("method", ["gmm", "qml", "indirect"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: np.insert(x, 7, [0, np.nan], axis=0), "NaN in row 7, column 1"),
        (lambda x: np.vstack([x, [np.inf, 0]]), "infinite value .* in row 500"),
        (lambda x: x * [1, 0], "constant in column 1"),
        (lambda x: x * [0, 1] + [3, 0], "constant in column 0"),
        (lambda x: x[:, [0, 0]], "identical"),
        (lambda x: x[:8], "8 rows, too few"),
        (lambda x: x.T, "transposed"),
        (lambda x: x[None], "returns has shape"),
        (lambda x: x.astype(complex), "not an array of real numbers"),
    ],
)
def test_unusable_returns_are_named(returns, method, spoil, message):
    with pytest.raises(ValueError, match=message):
        fm.fit(spoil(returns[:500]), method=method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delta": 0}, "delta is 0"),
        ({"lags": 0}, "lags is 0"),
        ({"weighting": "best"}, "weighting is 'best'"),
        ({"weighting": np.eye(3)}, "weighting has shape"),
        ({"scale": -1}, "scale is -1"),
        ({"start": np.ones(3)}, "start has shape"),
        ({"start": np.ones(10)}, "start is not admissible"),
        ({"method": "mle"}, "method is 'mle'"),
        ({"method": "qml", "lags": 3}, "no option lags"),
    ],
)
def test_bad_options_are_named(returns, options, message):
    with pytest.raises(ValueError, match=message):
        fm.fit(returns[:500], **options)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x + 0.2, "clear mean"),
        (lambda x: x * [1, 1e4], "units differ"),
    ],
)
def test_doubtful_returns_get_a_warning(returns, spoil, message):
    with pytest.warns(UserWarning, match=message):
        result = fm.fit(spoil(returns[:5000]))
    assert any(message in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["gmm", "qml", "indirect", "components"])
def test_prices_are_refused(returns, method):
    with pytest.raises(ValueError, match="look like prices"):
        fm.fit(100 * np.exp(0.01 * returns[:5000].cumsum(axis=0)), method=method)


@pytest.mark.parametrize("method", ["gmm", "qml", "indirect"])
@pytest.mark.parametrize("case", ["short", "normal"])
def test_a_degenerate_fit_prints_what_is_wrong(returns, method, case):
    data = returns[:100] if case == "short" else np.random.default_rng(0).standard_normal((2000, 2))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", fm.ModelWarning)
        text = fm.fit(data, method=method).summary()
    assert ("100 returns are too few" if case == "short" else "weakly identified") in text


def test_one_lag_is_warned_of(returns):
    assert any("One lag" in warning for warning in fm.fit(returns, lags=1).warnings)
    assert not any("One lag" in warning for warning in fm.fit(returns, lags=2).warnings)


@pytest.mark.parametrize("method", ["gmm", "qml", "components"])
def test_every_method_refuses_the_same_columns(returns, method):
    x = returns[:500]
    for spoiled, message in [
        (x * [1, 0], "constant in column 1"),
        (x * [1, 1e-35], "column 1, whose eighth power"),
        (np.column_stack([x, x.sum(axis=1)]), "one of the columns 0, 1, 2 is an exact"),
    ]:
        with pytest.raises(ValueError, match=message):
            fm.fit(spoiled, method=method)
