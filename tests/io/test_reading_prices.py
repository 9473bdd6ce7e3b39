"""Prices on the union of their times, and trades and quotes in intervals."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastmucogarch import read_prices, read_returns
from fastmucogarch._io import readers

DAYS = pd.bdate_range("2024-01-08", periods=60, name="Date")
OPEN = pd.Timestamp("2024-01-08 09:30")


def read_prices_or_returns(*paths):
    return readers.read(paths, "either")


def walk(times, seed=0, level=100, size=0.01):
    steps = np.random.default_rng(seed).normal(0, size, len(times))
    return pd.Series((level * np.exp(steps.cumsum())).round(4), times, name="Close")


def trades(seed=0, level=100, n=300):
    """About ten trades a minute, stamped to the second, so that some share their stamp."""
    seconds = np.sort(np.random.default_rng(seed).integers(1, 6 * n, n))
    prices = walk(OPEN + pd.to_timedelta(seconds, "s"), seed, level, 2e-4)
    return prices.rename("price").rename_axis("time")


def last_each_minute(prices):
    return prices.resample("1min", closed="right", label="right").last()


@pytest.fixture
def write(tmp_path):
    def write(*frames, **options):
        paths = [tmp_path / f"{name}.csv" for name in "abc"[: len(frames)]]
        for path, frame in zip(paths, frames, strict=True):
            frame.to_csv(path, **options)
        return paths

    return write


def check(frame, expected):
    assert list(frame.index) == list(expected.index)
    np.testing.assert_allclose(frame, pd.DataFrame(expected), rtol=1e-12, atol=1e-14)


def test_every_time_of_any_asset_is_kept(write):
    a, b = walk(DAYS.delete(7)), walk(DAYS[20:], 1)
    prices = read_prices(*write(a, b[::-1]))
    check(prices, pd.DataFrame({"a": a, "b": b}))
    assert list(prices) == ["a", "b"]


def test_assets_that_never_overlap_are_named(write):
    wide = pd.DataFrame({"A": walk(DAYS), "OLD": walk(DAYS[:30], 1), "NEW": walk(DAYS[30:], 2)})
    (path,) = write(wide)
    with pytest.raises(ValueError, match=r"'OLD' and 'NEW' do not overlap.*columns="):
        read_returns(path)
    assert len(read_returns(path, columns=["A", "NEW"])) == 29
    check(read_prices(path), wide)


def test_too_few_rows_says_where_the_others_went(write):
    wide = pd.DataFrame(
        {name: walk(DAYS.delete(slice(k, None, 3)), k) for k, name in enumerate("ABC")}
    )
    with pytest.raises(ValueError, match=r"only 0 rows.*dropping 60 rows.*'A' has none in 20"):
        read_returns(*write(wide))


def test_returns_are_no_prices(write):
    with pytest.raises(ValueError, match="look like returns, not prices; use read_returns"):
        read_prices(*write(np.log(walk(DAYS)).diff()))


def test_a_pegged_price_needs_no_option(write):
    peg = pd.Series(1 + np.random.default_rng(0).normal(0, 1e-3, 60), DAYS, name="USDT")
    check(read_prices(*write(peg)), peg)


@settings(derandomize=True, deadline=None, max_examples=6)
@given(st.integers(0, 999), st.sampled_from(["1s", "15s", "2min", "1h"]), st.booleans())
def test_intervals_hold_the_last_trade_up_to_their_stamp(tmp_path_factory, seed, every, reverse):
    path, prices = tmp_path_factory.mktemp("trades") / "a.csv", trades(seed)
    prices[:: -1 if reverse else 1].to_csv(path)
    expected = prices.resample(every, closed="right", label="right").last()
    check(read_prices(path, every=every), expected)


def test_two_days_of_two_assets(write):
    a, b = (pd.concat([trades(k), trades(k + 2).shift(freq="24h")]) for k in (0, 1))
    b = b[(b.index.minute < 40) | (b.index.minute > 44)]
    expected = pd.DataFrame({"a": last_each_minute(a), "b": last_each_minute(b)})
    paths = write(a, b)
    check(read_prices(*paths, every=timedelta(minutes=1)), expected.dropna(how="all"))
    check(read_returns(*paths, every="min"), np.log(expected).diff().dropna())


def test_a_day_is_stamped_with_its_local_date(write):
    hours = pd.date_range("2024-01-08 15:00", periods=60, freq="h", tz="America/New_York")
    prices = walk(hours)
    expected = prices.groupby(hours.tz_localize(None).normalize()).last()
    check(read_prices(*write(prices), every="1D"), expected)


def test_daily_prices_beside_intraday_ones(write):
    paths = write(walk(DAYS), trades().groupby(level=0).last())
    with pytest.raises(ValueError, match='every="1D"'):
        read_prices(*paths)
    with pytest.raises(ValueError, match="no time of day"):
        read_prices(*paths, every="1min")
    assert list(read_prices(*paths, every="1D").iloc[0]) == [walk(DAYS).iloc[0], trades().iloc[-1]]


@pytest.mark.parametrize("read", [read_prices, read_returns, read_prices_or_returns])
def test_trades_without_an_interval_are_refused(write, read):
    with pytest.raises(ValueError, match=r"trades.*--every"):
        read(*write(trades(n=40).repeat(2) + np.arange(80) / 100))


def test_the_commands_refuse_uneven_times(write):
    paths = write(trades().groupby(level=0).last())
    with pytest.raises(ValueError, match=r"not evenly spaced.*--every"):
        read_prices_or_returns(*paths)


@pytest.mark.parametrize("every", ["7min", "2D", "0s", "-1min", "5", 5, "often", ""])
def test_bad_intervals(every):
    with pytest.raises(ValueError, match=r"--every.*divides a day"):
        read_prices("a.csv", every=every)


def test_intervals_need_dated_prices(write):
    with pytest.raises(ValueError, match="needs prices with dates"):
        read_returns(*write(np.log(trades()).diff()), every="1min")


@pytest.mark.parametrize(("heading", "level"), [("symbol", 100), ("Papier", 60)])
def test_trades_of_two_assets_in_one_file(write, heading, level):
    both = {"AAA": trades(0), "BBB": trades(1, level)}
    long = pd.concat(both, names=[heading]).swaplevel().sort_index(level=0, sort_remaining=False)
    expected = pd.DataFrame({name: last_each_minute(part) for name, part in both.items()})
    check(read_prices(*write(long), every="1min")[["AAA", "BBB"]], expected)


def test_the_venue_of_a_trade_is_no_asset(write):
    venues = np.array(list("ABCDEFGHJK"))[np.arange(300) % 10]
    frame = trades().to_frame().assign(venue=venues, size=100 * (1 + np.arange(300) % 7))
    check(read_prices(*write(frame), every="1min"), last_each_minute(trades()))


def test_quotes_that_give_only_the_side_that_changed(write):
    bid = trades().iloc[::2].repeat(2)
    ask = bid + np.random.default_rng(0).uniform(0.1, 0.2, 300)
    quotes = pd.DataFrame({"<BID>": bid, "<ASK>": ask, "<LAST>": 0, "<FLAGS>": 6})
    quotes.iloc[1::2, 0] = np.nan
    check(read_prices(*write(quotes), every="1min"), last_each_minute((bid + ask) / 2))


def test_the_commands_get_dated_prices_as_prices_and_all_else_as_returns(write):
    prices = walk(DAYS)
    returns = np.log(prices).diff().dropna()
    frame, is_prices = read_prices_or_returns(*write(prices))
    assert is_prices
    check(frame, prices)
    for given_values in (returns, prices.reset_index(drop=True)):
        frame, is_prices = read_prices_or_returns(*write(given_values))
        assert not is_prices
        np.testing.assert_allclose(frame.iloc[:, 0], returns)
