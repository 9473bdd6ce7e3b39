"""A saved filter goes on as if it had never stopped, and a damaged file is refused."""

import json
import pickle
import shutil
import zlib
from functools import cache, reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import fastmucogarch as fm
from fastmucogarch._api.storage import to_document
from fastmucogarch._cli.main import run
from fastmucogarch._core.files import to_json
from fastmucogarch._market.book import state_file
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
@settings(max_examples=2)
@example([421, 506, 525, 571, 601])  # Within each of the faults of `dirty`.
@given(st.lists(st.integers(300, N), max_size=3))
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


def test_a_loaded_filter_shows_its_last_periods(tmp_path):
    start, prices = case("daily")
    start(prices).save(tmp_path / "book.state")
    assert fm.load_filter(tmp_path / "book.state").index.equals(prices.index[-32:])


def test_the_file_stops_growing(tmp_path):
    start, _ = case("fitted returns")
    returns, path = fm.presets.example1().simulate(36_000, seed=1).returns, tmp_path / "f"
    start(returns[:12_000]).save(path)
    size = path.stat().st_size
    for piece in np.split(returns[12_000:], 16):
        fm.load_filter(path).update(piece).save(path)
        assert path.stat().st_size < 1.05 * size
    np.testing.assert_array_equal(fm.load_filter(path).state, start(returns).state)


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    start, prices = case("daily")
    path = tmp_path_factory.mktemp("filter") / "book.state"
    start(prices).save(path)
    return path.read_bytes()


def test_any_cut_or_flipped_bit_is_refused_by_name(content, tmp_path):
    path, header = tmp_path / "broken.state", content.index(b"\n")
    places = [*range(0, header, 101), *range(header, len(content), 997), len(content) - 1]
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


def leaves(node, path=()):
    """Yield the path to each array, list and plain value of a document."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(min(len(node), 2)):
            yield from leaves(node[key], (*path, key))
    if not isinstance(node, dict):
        yield path


EDITS = {
    "shorter": lambda x: x[:-1],
    "narrower": lambda x: np.array(x)[..., :-1],
    "longer": lambda x: np.concatenate([x, x]),
    "flat": lambda x: np.ravel(x),
    "nested": lambda x: np.array([x]),
    "of another type": lambda x: np.asarray(x).astype(np.int8),
    "NaN": lambda x: np.full(np.shape(x), np.nan),
    "null": lambda x: None,
    "text": lambda x: "text",
    "huge": lambda x: 10**400,
    "negative": lambda x: -1,
}


def edited(document, data):
    """Spoil one field. Return its path, and whether it was an array that has another shape now."""
    *parents, key = path = data.draw(st.sampled_from(list(leaves(document))))
    node = reduce(getitem, parents, document)
    old = node[key]
    try:
        with np.errstate(all="ignore"):
            node[key] = EDITS[data.draw(st.sampled_from(sorted(EDITS)))](old)
        np.asarray(node[key]).astype(float if isinstance(node[key], np.ndarray) else object)
    except (TypeError, ValueError, IndexError):
        node[key] = old
    if isinstance(node[key], np.ndarray) and node[key].dtype.kind not in "fi":
        node[key] = old
    return path, isinstance(old, np.ndarray) and old.size and np.shape(node[key]) != old.shape


@pytest.mark.parametrize("name", ["filter_format1.state", "filter_format2.state"])
@settings(max_examples=60)
@given(st.data())
def test_a_wrong_field_under_a_good_checksum_is_refused_or_does_no_harm(
    tmp_path_factory, name, data
):
    document, path = state_file._read(FIXTURES / name), tmp_path_factory.getbasetemp() / "edited"
    field, is_misshapen = edited(document, data)
    state_file._write(path, document)
    try:
        covariance = fm.load_filter(path).forecast(1).covariance
    except ValueError:
        return
    assert np.isfinite(covariance).all(), field
    if is_misshapen:  # Only a field that is not read gets here.
        np.testing.assert_array_equal(
            covariance, fm.load_filter(FIXTURES / name).forecast(1).covariance
        )


@cache
def fit_document(kind):
    start, prices = case(kind)
    return to_json(to_document(start.__self__._estimate)), prices[:400]


@pytest.mark.parametrize("kind", ["with cash", "intraday, in a zone"])
@settings(max_examples=40)
@given(st.data())
def test_a_wrong_field_in_a_fits_market_is_refused_or_does_no_harm(tmp_path_factory, kind, data):
    text, prices = fit_document(kind)
    document, path = json.loads(text), tmp_path_factory.getbasetemp() / "edited.json"
    field, _ = edited(document["market"], data)
    path.write_text(to_json(document))
    try:
        covariance = fm.load(path).filter(prices).forecast(2).covariance
    except ValueError:
        return
    assert np.isfinite(covariance).all(), field


@pytest.mark.parametrize("name", ["gmm_format4", "qml_format1", "multipliers_format3"])
@settings(max_examples=60)
@given(st.data())
def test_a_wrong_field_of_a_fit_is_refused_or_does_no_harm(tmp_path_factory, name, data):
    document = json.loads((FIXTURES / f"fit_{name}.json").read_text())
    path, market = tmp_path_factory.getbasetemp() / "edited.json", document.pop("market", None)
    field, _ = edited(document, data)
    path.write_text(to_json({**document, "market": market}))
    rows = daily(400) if market else np.random.default_rng(0).normal(0, 0.5, (400, 2))
    try:
        result = fm.load(path)
        covariance = result.filter(rows).forecast(2).covariance
    except ValueError:
        return
    assert np.isfinite(covariance).all(), field
    assert result.summary(), field


def test_json_that_is_nested_too_deep_is_refused(content, tmp_path):
    for depth in (900, 100_000):
        body = content[:-4].replace(b'"kind": "prices"', b'"kind": ' + b"[" * depth + b"]" * depth)
        (tmp_path / "deep").write_bytes(body + zlib.crc32(body).to_bytes(4, "little"))
        with pytest.raises(ValueError, match="deep is damaged"):
            fm.load_filter(tmp_path / "deep")


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_state_goes_on(tmp_path, capsys, version):
    """It ends with a tripled price. The later prices undo that, and correct one ten rows before."""
    pinned = json.loads((FIXTURES / "filter_format1_forecasts.json").read_text())
    state = shutil.copy(FIXTURES / f"filter_format{version}.state", tmp_path)
    later = tmp_path / "later.csv"
    later.write_text("\n".join(pinned["later_prices"]))
    # Release 0.4.0 took that move as real.
    seen = pd.read_csv(later, index_col=0, parse_dates=True)[-3:-2]
    real = fm.load_filter(state).update(seen, splits={("A", "2021-12-13"): 1})
    np.testing.assert_allclose(real.forecast(1).covariance, pinned["as_saved"][:1], rtol=1e-8)

    assert run(["forecast", str(later), "--state", state, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["covariance"]
    np.testing.assert_allclose(found, pinned["by_a_clean_run"][:1], rtol=1e-8)


def test_a_state_of_format_1_with_few_prices_goes_on_until_files_bring_the_rest(tmp_path):
    document = state_file._read(FIXTURES / "filter_format1.state")
    whole = fm.load_filter(FIXTURES / "filter_format1.state")
    table = whole._run.history.table
    prices = pd.DataFrame(np.exp(table.values), table.index, whole.names)
    prices.iloc[-1, 0] /= 3
    state_file._write(tmp_path / "python.state", {**document, "job": None})
    short, right = fm.load_filter(tmp_path / "python.state"), whole.update(prices).state
    np.testing.assert_allclose(short.update(prices[-110:]).state, right, rtol=0.01)
    np.testing.assert_allclose(short.update(prices).state, right, rtol=1e-9)
