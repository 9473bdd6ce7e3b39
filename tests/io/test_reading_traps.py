"""Files that invite a wrong number: second series, odd signs, swapped dates and other sheets."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastmucogarch import read_prices, read_returns

DAYS = pd.bdate_range("2024-01-15", periods=90, name="Date")
RNG = np.random.default_rng(0)
PATH = 50 * np.exp(RNG.normal(0, 0.003, 1800).cumsum()).reshape(90, 20)
FIELDS = {"open": PATH[:, 0], "high": PATH.max(1), "low": PATH.min(1), "close": PATH[:, -1]}
BARS = pd.DataFrame({**FIELDS, "mean": PATH.mean(1)}, DAYS).round(4)
CLOSE = BARS["close"]
RETURNS = pd.Series(RNG.normal(0, 0.02, 90).round(6), DAYS, name="RET")


@pytest.fixture
def read(tmp_path):
    def read(table, header=True, index=True, reader=read_returns, **options):
        table.to_csv(tmp_path / "a.csv", header=header, index=index)
        return reader(tmp_path / "a.csv", **options)

    return read


def check(frame, returns, note=""):
    assert list(frame.index) == list(returns.index)
    np.testing.assert_allclose(frame, pd.DataFrame(returns), atol=1e-13)
    assert note in " ".join(frame.attrs["notes"])


def log_returns(prices):
    return np.log(prices).diff().dropna()


@pytest.mark.parametrize(
    ("first", "second"), [("Settle", "Last"), ("Close", "Settle"), ("Price", "NAV")]
)
def test_two_prices_of_one_instrument_are_one_asset(read, first, second):
    table = pd.DataFrame({first: CLOSE, second: BARS["mean"]})
    check(read(table), log_returns(CLOSE))
    check(read(table, columns=second), log_returns(BARS["mean"]))


def test_two_columns_headed_close_are_two_assets(read):
    table = BARS[["close", "mean"]]
    check(read(table, header=["Close", "Close"]), log_returns(table))


@pytest.mark.parametrize(
    "header",
    [
        ["opening_price", "highest_price", "lowest_price", "closing_price"],
        ["first_price", "top_price", "bottom_price", "final_price"],
        ["openPrice", "maxPrice", "minPrice", "lastPrice"],
    ],
)
def test_the_fields_of_a_bar_are_one_asset(read, header):
    check(read(BARS[list(FIELDS)], header), log_returns(CLOSE))


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.permutations(list(BARS)), st.sampled_from([0, 5]))
def test_the_close_is_found_beside_an_average_in_any_order(tmp_path_factory, order, place):
    path = tmp_path_factory.mktemp("bars") / "a.csv"
    table = BARS[order]
    table.insert(place, "volume", np.random.default_rng(1).integers(1000, 90_000, 90))
    table.to_csv(path, header=False)
    check(read_returns(path), log_returns(CLOSE))


@pytest.mark.parametrize("form", ["CL{}", "CL{} Price"])
@pytest.mark.parametrize("contracts", [4, 6])
def test_futures_in_contango_are_no_bar(read, form, contracts):
    spreads = 0.3 + 0.02 * np.random.default_rng(2).normal(size=(90, contracts))
    curve = pd.DataFrame(CLOSE.to_numpy()[:, None] + spreads.cumsum(axis=1), DAYS)
    check(read(curve.rename(columns=form.format)), log_returns(curve))


@pytest.mark.parametrize("name", ["open_to_close", "close_to_close", "CloseToOpen"])
def test_a_move_between_two_fields_is_no_price(read, name):
    table = pd.DataFrame({name: RETURNS, "close_price": CLOSE, "open_price": BARS["open"]})
    check(read(table), log_returns(CLOSE))


@pytest.mark.parametrize("names", [["RET", "RETX"], ["vwretd", "vwretx"]])
def test_returns_without_dividends_are_a_second_series(read, names):
    without = RETURNS - 0.003
    table = pd.DataFrame(dict(zip(names, [RETURNS, without], strict=True)))
    check(read(table), RETURNS, f"second series of {names[0]!r}")
    long = pd.concat({101: table, 102: -table}, names=["PERMNO"])
    check(read(long), pd.concat([RETURNS, -RETURNS], axis=1))


def test_two_classes_of_a_share_with_a_common_past_are_two_assets(read):
    table = pd.DataFrame({"A": CLOSE, "C": CLOSE.where(np.arange(90) < 65, BARS["mean"])})
    check(read(table), log_returns(table))


@pytest.mark.parametrize("rows", [[0], [40, 41], range(45)])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d"])
def test_the_codes_of_crsp(read, rows, form):
    dates = {"PERMNO": 101, "date": DAYS.strftime(form)}
    signed, coded = CLOSE.copy(), RETURNS.astype(object)
    signed.iloc[rows], coded.iloc[rows] = -CLOSE.iloc[rows], "C"
    check(read(pd.DataFrame({**dates, "PRC": signed}), index=False), log_returns(CLOSE), "mid of")
    frame = read(pd.DataFrame({**dates, "RET": coded}), index=False)
    check(frame, RETURNS.drop(DAYS[rows]), "has 'C'")


@pytest.mark.parametrize("reader", [read_returns, read_prices])
@pytest.mark.parametrize(("length", "rows"), [(90, [7]), (12, [7]), (90, range(7, 90, 9))])
def test_prices_below_zero_never_become_returns(read, reader, length, rows):
    oil = CLOSE[:length].rename("Oil")
    oil.iloc[rows] = -11.37
    with pytest.raises(ValueError, match=r"positive|neither") as error:
        read(oil, reader=reader)
    assert 'kind="returns"' not in str(error.value)
    with pytest.raises(ValueError, match=r"2024-01-24.*leave it empty"):
        read(oil, kind="prices")
    check(read(oil.where(oil > 0)), log_returns(oil.where(oil > 0)))


@pytest.mark.parametrize("level", [1e-4, 1, 1e3])
@pytest.mark.parametrize("name", ["Close", "A", "Exchange rate"])
def test_prices_are_refused_as_returns(read, level, name):
    prices = (level * CLOSE).rename(name)
    if name == "Exchange rate" and level < 1:  # It may be the return on cash.
        check(read(prices, kind="returns"), prices, "check that it holds no prices")
        return
    with pytest.raises(ValueError, match="holds price levels"):
        read(prices, kind="returns")


def test_prices_beside_returns_are_offered_no_kind(read):
    table = pd.DataFrame({"A": CLOSE, "B": RETURNS})
    with pytest.raises(ValueError, match="'A' looks like prices") as error:
        read(table)
    assert "--kind" not in str(error.value)
    with pytest.raises(ValueError, match="'A' holds price levels"):
        read(table, kind="returns")


def test_gross_returns_are_noted_and_plain_ones_are_not(read):
    assert [note.code for note in read(1 + RETURNS, kind="returns").attrs["notes"]][1:] == ["kind"]
    assert len(read(RETURNS, kind="returns").attrs["notes"]) == 1


def swapped(days):
    return [day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in days]


@pytest.mark.parametrize("order", ["oldest first", "newest first", "sorted", "long"])
def test_dates_that_a_spreadsheet_swapped(read, order):
    prices = CLOSE.set_axis(swapped(DAYS))
    long = pd.concat({"A": prices, "B": 2 * prices}, names=["symbol"])
    table = {"newest first": prices[::-1], "sorted": prices.sort_index(), "long": long}
    with pytest.raises(ValueError, match="day and month are swapped"):
        read(table.get(order, prices))


@pytest.mark.parametrize("freq", ["MS", "QS"])
def test_months_that_became_days_of_january(read, freq):
    months = pd.date_range("2001-01-01", periods=90, freq=freq)
    with pytest.raises(ValueError, match="1 to 12 January, so the rows are probably monthly"):
        read(CLOSE.set_axis(swapped(months)))
    written = CLOSE.set_axis(months.strftime("%d.%m.%Y"))
    with pytest.raises(ValueError, match="change dayfirst"):
        read(written, dayfirst=False)
    check(read(written, dayfirst=True), log_returns(CLOSE.set_axis(months)))


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    st.integers(0, 9000),
    st.integers(10, 90),
    st.sampled_from(["D", "B", "W", "MS", "BMS", "SMS", "QS", "BYS"]),
    st.integers(0, 9),
)
def test_true_dates_never_pass_for_swapped_ones(tmp_path_factory, offset, n, freq, cut):
    days = pd.date_range(np.datetime64("1950-01-01") + np.timedelta64(offset, "D"), None, n, freq)
    prices, path = CLOSE[:n].set_axis(days), tmp_path_factory.mktemp("dates") / "a.csv"
    pd.concat([prices[cut:], prices[:cut]]).to_csv(path)
    assert list(read_prices(path).index) == list(days)


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "America/New_York"])
def test_daily_bars_from_midnight_in_utc_keep_that_date(read, zone):
    days = pd.date_range("2024-02-01", periods=90)
    check(
        read(CLOSE.set_axis(days.tz_localize("UTC").tz_convert(zone))),
        log_returns(CLOSE.set_axis(days)),
    )


def test_a_close_that_falls_on_midnight_in_utc_keeps_its_weekday(read):
    days = pd.bdate_range("2024-04-01", periods=90)
    evenings = (days + np.timedelta64(20, "h")).tz_localize("America/New_York")
    check(read(CLOSE.set_axis(evenings)), log_returns(CLOSE.set_axis(evenings.tz_localize(None))))


@pytest.mark.parametrize("name", ["timeHigh", "time_of_last_trade"])
def test_a_few_repeats_do_not_make_the_rows_intraday(read, name):
    table = CLOSE.to_frame().assign(**{name: DAYS + pd.to_timedelta(RNG.integers(0, 999, 90), "m")})
    check(read(table.iloc[np.r_[0:50, 48:90]]), log_returns(CLOSE))


@pytest.mark.parametrize("name", ["High Time", "Time of low", "Heure du sommet"])
def test_the_hour_of_an_extreme_is_not_the_rows(read, name):
    hours = (DAYS + pd.to_timedelta(RNG.integers(570, 960, 90), "m")).strftime("%H:%M")
    check(read(CLOSE.to_frame().assign(**{name: hours})), log_returns(CLOSE))


def test_the_time_of_the_high_in_a_long_table(read):
    table = CLOSE.to_frame().assign(timeHigh=DAYS + pd.to_timedelta(RNG.integers(0, 999, 90), "m"))
    frame = read(pd.concat({"A": table, "B": table}, names=["symbol"]))
    check(frame, log_returns(BARS[["close", "close"]]))


@pytest.mark.parametrize("listed", [2, 200])
def test_sheets(tmp_path, read, listed):
    pytest.importorskip("openpyxl")
    contents = {"Sheet": "Data", "Subject": "Oil", "Step": "Daily", "Series": 1, "Ends": DAYS[-1]}
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame(contents, range(listed)).to_excel(book, sheet_name="Contents", index=False)
        BARS[:20].to_excel(book, sheet_name="Oil")
        RETURNS.to_excel(book, sheet_name="2024")
    check(read_returns(path), log_returns(CLOSE[:20]), "'Contents', 'Oil', '2024'")
    for sheet in ("2024", 2):
        check(read_returns(path, sheet=sheet), RETURNS)
    with pytest.raises(ValueError, match="'Oil', '2024'; choose with sheet="):
        read_returns(path, sheet="Contents")
    for sheet in ("Gas", 3, -1, True, ["Oil"]):
        with pytest.raises(ValueError, match=r"--sheet.*name one of 'Contents', 'Oil', '2024'"):
            read_prices(path, sheet=sheet)
    with pytest.raises(ValueError, match="is for workbooks"):
        read(CLOSE, sheet="Oil")
