"""Numbers that are no values, columns that are no assets, and tables below the table."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastmucogarch import read_prices, read_returns

DAYS = pd.bdate_range("2024-01-08", periods=60, name="Date")
RNG = np.random.default_rng(0)
RETURNS = pd.DataFrame(RNG.normal(0, 3, (60, 2)).round(2), DAYS, ["Market", "Size"])
PRICES = (40 * np.exp(RETURNS.cumsum() / 300)).round(3).set_axis(["A", "B"], axis=1)
CLOSE = PRICES["A"].rename("Close")
VOLUME = RNG.integers(1_000_000, 1_600_000, 60)
BARS = pd.DataFrame({"Open": CLOSE.shift().bfill(), "High": 0.0, "Low": 0.0, "Close": CLOSE})
BARS = BARS.assign(High=BARS.max(axis=1) + 0.1, Low=BARS[["Open", "Close"]].min(axis=1) - 0.1)
BARS = BARS.assign(Volume=VOLUME)


@pytest.fixture
def read(tmp_path):
    def read(table, header=True, **options):
        text = table if isinstance(table, str) else table.to_csv(header=header)
        (tmp_path / "a.csv").write_text(text, "utf-8")
        return read_returns(tmp_path / "a.csv", **options)

    return read


def check(frame, returns, note=""):
    assert list(frame.index) == list(returns.index)
    np.testing.assert_allclose(frame, pd.DataFrame(returns), atol=1e-13)
    assert note in " ".join(frame.attrs["notes"])


def log_returns(prices):
    return np.log(prices).diff().dropna()


@pytest.mark.parametrize(
    ("code", "rows"),
    [
        *((code, range(45)) for code in (-99.99, -99, 9999, -32768)),
        *((code, [5]) for code in (-999, -66, 999.99, 1e20)),
    ],
)
def test_missing_codes_among_returns(read, code, rows):
    coded = RETURNS.copy()
    coded.iloc[rows, 1] = code
    check(read(coded), RETURNS.drop(DAYS[rows]), f"line {rows[0] + 2} has '{code:g}'")


def test_missing_codes_in_fractions_and_of_no_known_form(read):
    for code in (-0.9999, -1e30, -1234.0):
        coded = RETURNS / 100
        coded.iloc[:4, 0] = code
        check(read(coded), RETURNS[4:] / 100)


@pytest.mark.parametrize("code", [-999, -1, 99999, 0])
@pytest.mark.parametrize("rows", [[9], range(20)])
def test_missing_codes_and_zeros_among_prices(read, code, rows):
    coded, gapped = PRICES.copy(), PRICES.copy()
    coded.iloc[rows, 1], gapped.iloc[rows, 1] = code, np.nan
    check(read(coded), log_returns(gapped), f"line {rows[0] + 2} has '{code}'")


def test_values_that_look_like_codes_but_are_in_range_stay(read):
    points = (RETURNS * 20).round()
    points.iloc[3], points.iloc[4] = [-99, 99], [-66, -1]
    check(read(points), points)
    limits = RETURNS.copy()
    limits.iloc[:3, 0] = -9.99
    check(read(limits), limits)
    prices = CLOSE + 99.99 - CLOSE.max()
    check(read(prices.round(3)), log_returns(prices))


def filled(bars):
    """Add the weekends, and a holiday, as flat bars with no volume."""
    bars = bars.drop(DAYS[7]).asfreq("D")
    close = bars["Close"].ffill()
    return bars.fillna({"Open": close, "High": close, "Low": close, "Close": close, "Volume": 0})


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("columns", [list(BARS), ["Close", "Volume"]])
def test_filler_bars(read, columns, header):
    expected = log_returns(CLOSE.drop(DAYS[7]))
    check(read(filled(BARS)[columns][::-1], header), expected, "dropped 23 flat bars")


def test_filler_bars_of_one_asset_among_several(read):
    holidays = BARS.copy()
    for row in (10, 30):
        holidays.iloc[row] = [*[CLOSE.iloc[row - 1]] * 4, 0]
    both = pd.concat({"X": holidays, "Y": BARS}, axis=1)
    expected = log_returns(pd.DataFrame({"X": CLOSE.drop(DAYS[[10, 30]]), "Y": CLOSE}))
    check(read(both), expected)
    check(read(both, columns=["Y"]), log_returns(CLOSE))
    check(read(both, columns=["X"]), log_returns(CLOSE.drop(DAYS[[10, 30]])))


def test_filler_bars_within_the_day(read):
    bars = BARS.set_axis(pd.date_range("2024-01-08", periods=60, freq="h"))
    bars.iloc[20:30] = [*[CLOSE.iloc[19]] * 4, 0]
    check(read(bars), log_returns(bars["Close"]).drop(bars.index[20:31]))


def test_weekends_that_repeat_the_friday(read):
    check(read(PRICES.asfreq("D").ffill()), log_returns(PRICES))


def test_unchanged_prices_are_no_filler_where_volumes_say_nothing_or_show_trades(read):
    close = CLOSE.copy()
    close.iloc[10:16] = close.iloc[9]
    for volume in (0, VOLUME):
        check(read(close.to_frame().assign(Volume=volume)), log_returns(close))


def test_a_single_filler_bar(read):
    bars = BARS.copy()
    bars.iloc[10] = [*[CLOSE.iloc[9]] * 4, 0]
    check(read(bars), log_returns(CLOSE.drop(DAYS[10])), "dropped 1 flat bar")


@pytest.mark.parametrize("header", [False, ["Kapanış", "Hacim"], ["Close", ""], ["A", ""]])
@pytest.mark.parametrize(
    "volume", [VOLUME, RNG.lognormal(0, 1, 60).round(4), 100 * RNG.integers(0, 5, 60)]
)
def test_a_volume_with_no_heading(read, volume, header):
    check(read(CLOSE.to_frame().assign(v=volume), header), log_returns(CLOSE))


def test_a_volatile_price_in_whole_numbers_is_no_volume(read):
    prices = PRICES.assign(B=(9000 * np.exp(RETURNS["Size"].cumsum() / 25)).round())
    check(read(prices), log_returns(prices))


SPREAD = RNG.uniform(0.01, 0.05, 60)


@pytest.mark.parametrize(
    "header",
    [
        False,
        ["bid", "ask", "bid_size", "ask_size"],
        ["BID", "OFR", "BIDSIZ", "OFRSIZ"],
        ["bidPrice", "askPrice", "bidVolume", "askVolume"],
        ["bid_px_00", "ask_px_00", "bid_sz_00", "ask_sz_00"],
        ["best_bid", "best_ask", "best_bid_amount", "best_ask_amount"],
        ["Alaska Bid", "Alaska Offer", "Alaska Bid Size", "Alaska Offer Size"],
        ["Sell", "Buy", "Sell Volume", "Buy Volume"],
        ["Compra", "Venda", "Volume", "Qty"],
        ["买入价", "卖出价", "成交量", "成交额"],
        ["Geld", "Brief", "Geldvolumen", "Briefvolumen"],
    ],
)
def test_bid_and_ask_are_one_asset(read, header):
    quotes = pd.DataFrame(
        {"b": CLOSE - SPREAD, "a": CLOSE + SPREAD, "s": VOLUME, "t": VOLUME[::-1]}
    )
    frame = read(quotes, header)
    check(frame, log_returns(CLOSE), "the mid of")
    assert frame.shape[1] == 1


@pytest.mark.parametrize("form", ["{side}{field}", "{field}_{side}", "{side}_{field[0]}"])
def test_bars_of_bids_and_asks(read, form):
    sides = {
        "bid": BARS.iloc[:, :4].sub(SPREAD, axis=0),
        "ask": BARS.iloc[:, :4].add(SPREAD, axis=0),
    }
    both = pd.concat(sides, axis=1)
    both.columns = [form.format(side=side, field=field.lower()) for side, field in both]
    check(read(both.assign(ticks=VOLUME)), log_returns(CLOSE))
    check(read(both, columns=both.columns[3]), log_returns(CLOSE - SPREAD))


def test_quotes_of_several_assets_and_levels(read):
    both = pd.concat({"Bid": PRICES.sub(SPREAD, axis=0), "Ask": PRICES.add(SPREAD, axis=0)}, axis=1)
    for table in (both, both.set_axis([f"{name}.{side}" for side, name in both], axis=1)):
        check(frame := read(table), log_returns(PRICES))
        assert list(frame) == ["A", "B"]
        check(read(table, columns=["B"]), log_returns(PRICES["B"]))
    book = {"bid1": -SPREAD, "ask1": SPREAD, "bid2": -0.1, "ask2": 0.3}
    check(read(pd.DataFrame({name: CLOSE + d for name, d in book.items()})), log_returns(CLOSE))


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("RF", 0.0),
        ("RF", np.repeat([0.4, 0.41, 0.43], 20)),
        ("Zins", np.linspace(-0.05, 0.2, 60)),
        ("rf", RNG.uniform(0.3, 0.5, 60)),
        ("DGS3MO", np.linspace(4, 5, 60)),
        ("TBill", np.linspace(5, 5.5, 60)),
    ],
)
def test_a_risk_free_rate_beside_returns(read, name, rate):
    table = RETURNS.assign(**{name: rate})
    check(read(table), RETURNS, repr(name))
    check(read(table, columns=list(table), kind="returns"), table)


def test_a_share_with_the_ticker_rf_and_calm_returns_are_assets(read):
    table = RETURNS.assign(RF=RETURNS["Size"].to_numpy()[::-1], Bills=RETURNS["Market"] / 500)
    check(read(table), table)


@pytest.mark.parametrize("heading", ["code", "Kürzel"])
@pytest.mark.parametrize(
    "tickers", [("000999.SZ", "0700.HK"), ("7203 JP", "6758 JP"), (7203, 6758)]
)
def test_tickers_that_open_with_digits(read, tickers, heading):
    one = CLOSE.rename("Wert").to_frame().assign(**{heading: tickers[0]})[[heading, "Wert"]]
    check(read(one), log_returns(CLOSE))
    wide = PRICES.set_axis(tickers, axis=1)
    check(read(wide), log_returns(PRICES))
    if heading == "code" or isinstance(tickers[0], str):
        long = wide.rename_axis(columns=heading).stack().rename("close").swaplevel()
        check(frame := read(long), log_returns(PRICES))
        assert list(frame) == list(map(str, tickers))


@pytest.mark.parametrize("cell", ["inf", "12x.5"])
@pytest.mark.parametrize("name", ["X", "Unnamed: 0", "close_time", "Volume"])
def test_a_column_that_is_left_out_never_stops_the_read(read, name, cell):
    cells = [*map(str, range(7, 66)), cell]
    table = PRICES.reset_index()
    table.insert(0, name, cells)
    check(read(table.to_csv(index=False), columns=["A", "B"]), log_returns(PRICES))


def test_nor_do_dates_or_symbols_that_are_left_out(read):
    table = PRICES.assign(Expiry=["2024-13-45", *["2024-06-21"] * 59])[["A", "Expiry", "B"]]
    check(read(table, columns=["A", "B"]), log_returns(PRICES))
    long = PRICES.astype(object).rename_axis(columns="symbol").stack().rename("price")
    long.iloc[5] = "oops"
    check(read(long, columns=["A"]), log_returns(PRICES["A"]))


OTHER = (RETURNS * 2).to_csv()
YEARS = "".join(f"{year},1.5,-2.5\n" for year in range(1700, 2025))


@pytest.mark.parametrize(
    "below",
    [
        "\n  Equal weights\n" + OTHER,
        "Equal weights\n" + OTHER,
        ",,\nYears 1700 to 2024,,\nDate,Market,Size\n" + YEARS,
        "\n" + RETURNS.assign(Value=1.5, Momentum=2.5).to_csv(),
        "Date,Dividend\n2024-02-01,0.25\n",
        "\nSummary\n,Market,Size\nMean,0.1,0.2\n",
        "\nEqual weights\n,Lo 10,Dec 2\n" + OTHER.partition("\n")[2],
        "\nName,Weight\n" + "A firm,0.5\n" * 40,
    ],
    ids=range(8),
)
def test_a_second_table(read, below):
    text = RETURNS.to_csv() + below
    check(read(text.replace(",", ";")), RETURNS)
    check(read(re.sub(r"(\d)-(\d)", r"\1\2", text)), RETURNS)


def test_the_same_dates_again_with_no_title_are_refused(read):
    with pytest.raises(ValueError, match=r"repeat with different values.*give one table"):
        read(RETURNS.to_csv() + "\n" + OTHER)


def test_downloads_appended_to_one_another_are_one_table(read):
    for start in (30, 25):
        check(read(RETURNS[:30].to_csv() + "\n" + RETURNS[start:].to_csv()), RETURNS)


def test_a_row_of_words_is_no_second_table(read):
    with pytest.raises(ValueError, match="line 32 has"):
        read(RETURNS[:30].to_csv() + "oops,no,data\n" + RETURNS[30:].to_csv(header=False))


def test_a_remark_between_rows_does_not_end_the_table(read):
    with pytest.raises(ValueError, match="line 33 has"):
        read(RETURNS[:30].to_csv() + "\nMarket closed\n" + RETURNS[30:].to_csv(header=False))


def test_whole_numbers_as_headings_above_dates_in_digits(read):
    table = RETURNS.set_axis([1, 2], axis=1).rename_axis(None)
    check(read(table.to_csv(date_format="%Y%m%d")), RETURNS)


def test_a_total_loss_is_no_code(read):
    returns = RETURNS / 100
    returns.iloc[9, 0] = -1
    check(read(returns), returns)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(
    st.dictionaries(st.integers(1, 59), st.sampled_from(["flat", "idle", 0, -999, 9999, np.nan])),
    st.integers(1, 59),
    st.booleans(),
)
def test_a_row_of_prices_does_not_depend_on_later_rows(tmp_path_factory, faults, cut, weekends):
    bars, path = BARS.astype(float), tmp_path_factory.mktemp("cut") / "a.csv"
    for row, fault in sorted(faults.items()):
        if fault == "flat":
            bars.iloc[row] = [*[bars["Close"].iloc[row - 1]] * 4, 0]
        else:
            bars.iloc[row, 4 if fault == "idle" else 3] = 0 if fault == "idle" else fault
    bars = bars.asfreq("D", method="ffill") if weekends else bars
    bars.to_csv(path)
    whole = read_prices(path)
    bars[: DAYS[cut]].to_csv(path)
    pd.testing.assert_frame_equal(read_prices(path), whole[: DAYS[cut]], check_exact=True)


def test_a_flat_weekend_in_hourly_bars_with_no_volume(read):
    hours = pd.date_range("2024-01-12", periods=108, freq="h")
    close = pd.Series(np.r_[CLOSE[:22], [CLOSE.iloc[21]] * 48, CLOSE[22:]], hours, name="Close")
    check(read(close), log_returns(close).drop(hours[22:71]))


def test_high_low_and_close_with_no_headings(read):
    check(read(BARS[["High", "Low", "Close", "Volume"]], header=False), log_returns(CLOSE))


def test_a_volume_beside_returns(read):
    check(read(RETURNS.assign(v=VOLUME), header=False), RETURNS)


def test_a_spiky_price_with_a_name_is_no_volume(read):
    prices = PRICES.assign(Power=40 * np.exp(RETURNS["Size"] / 10), Penny=4 + VOLUME % 3)
    check(read(prices, kind="prices"), log_returns(prices))


def test_a_row_with_no_header_is_not_taken_for_a_bid_and_its_ask(tmp_path):
    (tmp_path / "a.csv").write_text("2024-01-08,20.01,20.05\n")
    with pytest.raises(ValueError, match="two assets, or a bid and its ask; add a header"):
        read_prices(tmp_path / "a.csv")


def test_a_time_of_day_that_is_left_out_and_not_needed(read):
    check(read(PRICES.assign(time="25:61"), columns=["A", "B"]), log_returns(PRICES))


def test_a_close_with_no_value_is_named(read):
    with pytest.raises(ValueError, match="no row has a value in 'Close'"):
        read(pd.DataFrame({"Close": "null", "Volume": VOLUME}, DAYS))
