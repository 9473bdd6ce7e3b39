"""Headers, bars, long tables and the choice of columns."""

import numpy as np
import pandas as pd
import pytest

from fastmucogarch import read_prices, read_returns

DAYS = pd.bdate_range("2024-01-08", periods=60, name="Date")


def make_bars(seed, level):
    rng = np.random.default_rng(seed)
    path = level * np.exp(rng.normal(0, 0.003, 600).cumsum()).reshape(60, 10)
    fields = {"Open": path[:, 0], "High": path.max(1), "Low": path.min(1), "Close": path[:, -1]}
    fields["Adj Close"] = path[:, -1] * np.where(np.arange(60) < 30, 0.9, 1)
    return pd.DataFrame(fields, DAYS).round(4).assign(Volume=rng.integers(1000, 900_000, 60))


BARS = {"AAA": make_bars(0, 50), "LOW": make_bars(1, 200)}
WIDE = pd.DataFrame({name: bars["Adj Close"] for name, bars in BARS.items()})
LINES = WIDE.to_csv().splitlines()


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "a.csv").write_text(text if isinstance(text, str) else "\n".join(text), "utf-8")
        return read_returns(tmp_path / "a.csv", **options)

    return read


def check(frame, prices, labels=None):
    assert list(frame) == (labels or list(prices))
    np.testing.assert_allclose(frame, np.diff(np.log(pd.DataFrame(prices)), axis=0), atol=1e-13)


@pytest.mark.parametrize(
    "lines",
    [
        ["Closing prices; 2024", "", "Rows,60", *LINES],
        ["Prices,,", "Exported,2024-05-01,", ",,", *LINES],
        ["sep=,", *LINES],
        ["Start,2024-01-08", "Last,50.5,200.5", *LINES],
        [*LINES, "", "Source: an exchange, 2024", "Total,1.5,2.5"],
        [*LINES[:9], "", ",,", "# a remark", LINES[0], *LINES[9:]],
        [*LINES[:9], LINES[9] + ",,,", LINES[10] + ",checked", *LINES[11:]],
        [line + "," for line in LINES],
        [line.replace(",", " , ") for line in LINES],
        [*LINES, "2024-04-01,5"],
    ],
)
def test_text_around_the_table(read, lines):
    check(read(lines), WIDE)


def test_a_shifted_row_is_refused(read):
    with pytest.raises(ValueError, match="line 6 has more than 3 cells"):
        read([*LINES[:5], LINES[5].replace(".", ",", 1), *LINES[6:]])


def test_a_short_row_has_missing_values(read):
    assert len(read([*LINES[:5], LINES[5].rpartition(",")[0], *LINES[6:]])) == 57


def test_no_header_and_numeric_headers(read):
    check(read(LINES[1:]), WIDE, ["column2", "column3"])
    check(read(["Date,7203,6758", *LINES[1:]]), WIDE, ["7203", "6758"])
    check(read(pd.DataFrame(WIDE.to_numpy()).to_csv()), WIDE, ["0", "1"])
    check(read(pd.DataFrame(WIDE.to_numpy()).to_csv(index=False)), WIDE, ["0", "1"])


@pytest.mark.parametrize("sep", [",", " "])
def test_row_names(read, sep):
    for frame in (WIDE, WIDE.reset_index(), WIDE.reset_index(drop=True)):
        check(read(frame.to_csv(sep=sep, index_label=False)), WIDE)
    check(read(WIDE.reset_index().to_csv()), WIDE)
    check(read(WIDE["AAA"].reset_index(drop=True).to_csv()), WIDE[["AAA"]])


def test_one_column_with_decimal_commas(read):
    cells = WIDE["AAA"].map(lambda price: f"{price:.4f}".replace(".", ",")).tolist()
    check(read(["Adj Close", *cells]), WIDE["AAA"], ["a"])
    check(read(cells, decimal=","), WIDE["AAA"], ["a"])
    with pytest.raises(ValueError, match=r"one number or several.*--decimal"):
        read(cells)


@pytest.mark.parametrize("form", ["{}", "<{}>", "AAA.{}", "{}_AAA", "AAA {}"])
@pytest.mark.parametrize("case", [str.upper, str])
def test_bars(read, form, case):
    bars = BARS["AAA"]
    for frame, price in ((bars, "Adj Close"), (bars.drop(columns="Adj Close"), "Close")):
        check(
            read(frame.rename(columns=lambda c: form.format(case(c))).to_csv()), bars[price], ["a"]
        )


def test_bars_known_by_their_shape(read):
    bars = BARS["AAA"]
    check(read(bars.to_csv(header=False)), bars["Adj Close"], ["a"])
    turkish = bars[["Close", "Open", "High", "Low"]].set_axis(
        ["Şimdi", "Açılış", "Yüksek", "Düşük"], axis=1
    )
    check(read(turkish[::-1].to_csv()), bars["Close"], ["a"])


def test_four_assets_in_the_order_of_a_bar_are_four_assets(read):
    prices = pd.DataFrame({f"S{k}": make_bars(k, k)["Close"] for k in (50, 200, 10, 80)})
    check(read(prices.to_csv()), prices)


def test_bars_of_several_assets(read):
    both = pd.concat(BARS, axis=1, names=["Ticker", "Price"])
    check(read(both.to_csv()), WIDE)
    check(read(both.swaplevel(axis=1).to_csv()), WIDE)
    check(read(both.set_axis([".".join(key) for key in both], axis=1).to_csv()), WIDE)
    check(read(both.to_csv(), columns=["LOW"]), WIDE[["LOW"]])
    check(read(both.to_csv(), columns="Open"), both.xs("Open", level=1, axis=1))


@pytest.mark.parametrize("symbol", ["symbol", "Wertpapier"])
def test_long_tables(read, symbol):
    long = pd.concat(BARS, names=[symbol])
    check(read(long.to_csv()), WIDE)
    check(read(long.swaplevel().sort_index()[["Adj Close"]].to_csv()), WIDE)
    check(read(long.to_csv(), columns=["LOW", "AAA"]), WIDE[["LOW", "AAA"]])
    check(read(long.to_csv(), columns=["AAA", "open"]), BARS["AAA"]["Open"], ["AAA"])


def test_long_table_with_numbers_for_symbols(read):
    long = pd.concat({10107: WIDE["AAA"], 14593: WIDE["LOW"]}, names=["PERMNO"]).rename("PRC")
    check(read(long.to_csv()), WIDE, ["10107", "14593"])


@pytest.mark.parametrize(
    "names", [["T", "DAY"], ["HIGH", "LOW"], ["PRC", "NAV"], ["Time Warner", "T Rowe Price"]]
)
def test_assets_named_like_other_things(read, names):
    frame = read(WIDE.set_axis(names, axis=1).to_csv(), columns=names)
    check(frame, WIDE, names)


def test_columns(read):
    check(read(LINES, columns=["LOW", "AAA"]), WIDE[["LOW", "AAA"]])
    check(read(BARS["AAA"].to_csv(), columns=["close"]), BARS["AAA"]["Close"], ["a"])
    with pytest.raises(ValueError, match=r"none of 'BBB'.*'AAA', 'LOW'"):
        read(LINES, columns=["BBB"])
    with pytest.raises(ValueError, match="named 'BBB'"):
        read(LINES, columns=["AAA", "BBB"])


def test_prices_beside_returns_are_refused(read):
    with pytest.raises(ValueError, match="'AAA' looks like prices but 'r' like returns"):
        read(WIDE.assign(r=WIDE["AAA"].pct_change()).to_csv())


def test_tables_side_by_side_with_their_own_dates_are_refused(read):
    right = WIDE["LOW"].shift(1, freq="B").reset_index()
    with pytest.raises(ValueError, match="not the row's first date"):
        read(pd.concat([WIDE["AAA"].reset_index(), right], axis=1).to_csv(index=False))


def test_a_ticker_that_may_be_a_price_is_refused(read):
    with pytest.raises(ValueError, match="'NAV' may be the price or one asset"):
        read(WIDE.set_axis(["AAPL", "NAV"], axis=1).to_csv())


def test_an_asset_named_like_a_time_is_no_clock(read):
    names = ["Time Warner", "B"]
    check(read(WIDE.set_axis(names, axis=1).to_csv(index=False)), WIDE, names)


def test_the_dates_may_come_last(read):
    lines = pd.concat(BARS, axis=1).rename_axis("Date").to_csv().splitlines()
    check(read([",".join(line.split(",")[::-1]) for line in lines]), WIDE[["LOW", "AAA"]])


@pytest.mark.parametrize(
    "text", ["r\ninf\n0.5\n-0.5\n", "r\nabout 0.2\n0.5\n-0.5\n", "A,B\noops,7\n8,9\n9,8\n8,8\n"]
)
def test_a_bad_first_row_is_not_taken_for_the_header(read, text):
    with pytest.raises(ValueError, match="line 2 has"):
        read(text)


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_date_of_publication_is_no_part_of_a_name(read, place):
    header = ["Units,USD,EUR", "Series ID,AAA,LOW"]
    header.insert(place, "Publication date,23-Feb-2024,03-Jul-2023")
    check(read([*header, *LINES[1:]]), WIDE)


def test_a_short_table_beside_the_prices(read):
    side = ["Contract,Holdings", "Mar call,200", "Apr put,350", *[","] * 58]
    lines = ["Timestamp,Close,Close", *LINES[1:]]
    frame = read([",AAA,LOW,,,", *map(",,".join, zip(lines, side, strict=True))])
    check(frame, WIDE)
    assert "left out 'Holdings'" in " ".join(frame.attrs["notes"])


@pytest.mark.parametrize(
    "names", [["Jan", "Fev", "Mar"], ["2024-01-08", "2024-01-09", "2024-01-10"]]
)
def test_a_column_for_each_month_or_date_is_refused(read, names):
    grid = pd.DataFrame(WIDE["AAA"].to_numpy().reshape(20, 3), range(1, 21), names)
    with pytest.raises(ValueError, match=r"columns are months or dates.*unstack"):
        read(grid.rename_axis("Dia").to_csv())


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("sep", [",", ";"])
def test_a_night_between_a_title_and_a_footer(tmp_path, rows, sep):
    table = WIDE[:rows].to_csv(sep=sep, date_format="%d %b %Y")
    (tmp_path / "a.csv").write_text(f"Closes, 2024\n{table}Copyright 2024 An Exchange\n")
    pd.testing.assert_frame_equal(
        read_prices(tmp_path / "a.csv").reset_index(drop=True), WIDE[:rows].reset_index(drop=True)
    )
