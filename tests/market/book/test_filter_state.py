"""A saved filter goes on as if it had never stopped, and a damaged file is refused."""

import json
import pickle
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastmucogarch as fm
from fastmucogarch._cli.main import run
from markets import daily, exchange, holed, prices_at

N = 700
FIXTURES = Path(__file__).parents[2] / "fixtures"


def dirty(prices):
    """Add a third asset that lags, gaps, spikes, a stale run, a change of unit and a filler."""
    noise = np.random.default_rng(5).normal(0, 0.004, len(prices)).cumsum()
    prices = prices.assign(C=prices["A"].shift().bfill() ** 0.6 * np.exp(noise))
    prices.iloc[[420, 505, 640], 0] *= 3
    prices.iloc[520:545, 1] = prices.iloc[519, 1]
    prices.iloc[600:, 2] *= 100
    prices.iloc[570] = prices.iloc[569]
    return holed(prices, 0.04)


@cache
def case(kind):
    """Return the function that starts a filter of some kind, and data for it."""
    prices, model = dirty(daily(N)), fm.presets.example1()
    returns = pd.DataFrame(model.simulate(N, seed=0).returns, prices.index, ["A", "B"])
    match kind:
        case "daily":
            fitted = fm.fit_prices(prices[:400])
            assert fitted.lead_lag is not None
            return fitted.filter, prices
        case "unscreened, with holidays":
            days = pd.offsets.CustomBusinessDay(holidays=["2021-07-05", "2022-09-15"])
            prices = holed(prices_at(pd.date_range("2020-01-06", periods=N, freq=days)))
            return fm.fit_prices(prices[:400], screen="off").filter, prices
        case "with cash":
            prices = prices.assign(cash=np.exp(1e-4 * (prices.index - prices.index[0]).days))
            return fm.fit_prices(prices[:400]).filter, prices
        case "intraday, in a zone":
            prices = dirty(prices_at(exchange(50, tz="America/New_York")))
            return fm.fit_prices(prices[:400]).filter, prices
        case "the paper's model of prices":
            prices = prices[["A", "B"]].tz_localize("dateutil/Asia/Tokyo")
            return fm.fit_prices(prices[:400], method="qml", max_iterations=3).filter, prices
        case "fitted returns":
            return fm.fit(returns, method="components").filter, returns
        case "an array, at another step":
            return lambda rows: model.filter(rows, delta=0.2), returns.to_numpy()


def numbers(filtered):
    forecast = filtered.forecast(5)
    risk = forecast.risk(level=0.05, n_paths=500)
    return {
        "state": filtered.state,
        "loglikelihood": filtered.loglikelihood,
        "covariance": filtered.covariance[-32:],
        "names": filtered.names,
        "forecast": forecast.covariance,
        "times": None if forecast.index is None else [t.isoformat() for t in forecast.index],
        "risk": (risk.value_at_risk, risk.expected_shortfall),
        "prices": forecast.simulate(10).prices,
    }


@pytest.mark.parametrize(
    "kind",
    [
        "daily",
        "unscreened, with holidays",
        "with cash",
        "intraday, in a zone",
        "the paper's model of prices",
        "fitted returns",
        "an array, at another step",
    ],
)
@settings(max_examples=6)
@given(st.lists(st.sampled_from([421, 506, 525, 571, 601]) | st.integers(300, N), max_size=5))
def test_saving_and_loading_between_updates_changes_no_bit(tmp_path_factory, kind, cuts):
    start, data = case(kind)
    path = tmp_path_factory.mktemp("filter") / "book.state"
    cuts = sorted([*cuts, N - 1])
    unbroken = resumed = start(data[: cuts[0]])
    for first, stop in zip(cuts, [*cuts[1:], N], strict=True):
        resumed.save(path)
        resumed = fm.load_filter(path)
        np.testing.assert_equal(numbers(resumed), numbers(unbroken))
        if stop > first or not kind.endswith(("returns", "step")):
            resumed, unbroken = resumed.update(data[first:stop]), unbroken.update(data[first:stop])
    np.testing.assert_equal(numbers(resumed), numbers(unbroken))
    assert resumed.model == unbroken.model


def test_a_loaded_filter_refuses_rows_that_it_has_seen(tmp_path):
    start, prices = case("daily")
    start(prices).save(tmp_path / "book.state")
    loaded = fm.load_filter(tmp_path / "book.state")
    assert loaded.index.equals(prices.index[-32:])
    with pytest.raises(ValueError, match="already reached"):
        loaded.update(prices[-1:])


def test_the_file_stops_growing(tmp_path):
    start, _ = case("fitted returns")
    returns, path, sizes = (
        fm.presets.example1().simulate(36_000, seed=1).returns,
        tmp_path / "f",
        [],
    )
    start(returns[:12_000]).save(path)
    for piece in np.split(returns[12_000:], 8):
        fm.load_filter(path).update(piece).save(path)
        sizes.append(path.stat().st_size)
    assert max(sizes) - min(sizes) < 100  # Digits in the header.


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    start, prices = case("daily")
    path = tmp_path_factory.mktemp("filter") / "book.state"
    start(prices).save(path)
    return path.read_bytes()


def test_any_cut_or_flipped_bit_is_refused_by_name(content, tmp_path):
    path, header = tmp_path / "broken.state", content.index(b"\n")
    places = [*range(0, header, 37), *range(header, len(content), 997), len(content) - 1]
    for at in places:
        flipped = content[:at] + bytes([content[at] ^ 1 << at % 8]) + content[at + 1 :]
        for damaged in (content[:at], flipped):
            path.write_bytes(damaged)
            with pytest.raises(ValueError, match=r"broken\.state is damaged"):
                fm.load_filter(path)


def test_other_files_are_refused_by_name(content, fitted, tmp_path):
    path = tmp_path / "other"
    with pytest.raises(ValueError, match=r"Cannot read .*other"):
        fm.load_filter(path)
    for other in (pickle.dumps(fitted), b"date,A\n2020-01-06,1\n", b"[1]\n", b"[" * 10**5 + b"\n"):
        path.write_bytes(other)
        with pytest.raises(ValueError, match="other is damaged or is not a fastmucogarch filter"):
            fm.load_filter(path)
    fitted.save(path)
    with pytest.raises(ValueError, match="other is a fit, not a filter"):
        fm.load_filter(path)
    header, arrays = content.split(b"\n", 1)
    newer = json.dumps({**json.loads(header), "format_version": 99})
    path.write_bytes(newer.encode() + b"\n" + arrays)
    with pytest.raises(ValueError, match=r"other has format version 99.*Upgrade"):
        fm.load_filter(path)


def test_a_state_of_format_1_goes_on(tmp_path, capsys):
    """It ends with a spike. The later prices undo that, and correct a price ten rows before it."""
    pinned = json.loads((FIXTURES / "filter_format1_forecasts.json").read_text())
    state = shutil.copy(FIXTURES / "filter_format1.state", tmp_path)
    loaded = fm.load_filter(state)
    np.testing.assert_allclose(loaded.forecast(2).covariance, pinned["as_saved"], rtol=1e-8)
    shortfall = loaded.forecast(1).risk(level=0.05).expected_shortfall
    assert shortfall == pytest.approx(pinned["expected_shortfall"], rel=0.05)

    later = tmp_path / "later.csv"
    later.write_text("\n".join(pinned["later_prices"]))
    assert run(["forecast", str(later), "--state", state, "--horizon", "2", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["covariance"]
    np.testing.assert_allclose(found, pinned["by_a_clean_run"], rtol=1e-8)
