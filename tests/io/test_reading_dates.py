"""Forms of time stamps, their order, and time zones."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from hypothesis import given, settings
from hypothesis import strategies as st

from fastmucogarch import read_returns

PRICES = (80 * np.exp(np.random.default_rng(0).normal(0, 0.01, 30).cumsum())).round(2)
RETURNS = np.diff(np.log(PRICES))
DAYS = pd.bdate_range("2024-01-08", periods=30)
HOURS = pd.date_range("2024-03-30 18:00", periods=30, freq="h")


@pytest.fixture
def read(tmp_path):
    def read(stamps, prices=PRICES, header=True, **options):
        columns = stamps if isinstance(stamps, dict) else {"Date": stamps}
        frame = pd.DataFrame({**columns, "Close": prices[: len(next(iter(columns.values())))]})
        frame.to_csv(tmp_path / "a.csv", index=False, header=header)
        return read_returns(tmp_path / "a.csv", **options)

    return read


def check(frame, times):
    assert list(frame.index) == list(times[1:])
    np.testing.assert_allclose(frame["a"], RETURNS)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%Y", "%m-%d-%y"),
        *("%d-%b-%y", "%b %d, %Y", "%A, %d %B %Y", "%d%b%Y", "%a %m/%d/%Y", "%Y年%m月%d日"),
    ],
)
def test_dates(read, form, header):
    check(read([day.strftime(form) for day in DAYS], header=header), DAYS)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%dT%H:%M:%S.000", "%m/%d/%Y %I:%M %p", "%d.%m.%Y, %H:%M", "%Y%m%d %H%M%S"),
        *("%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%d  %H:%M:%S", "%d %b %Y %H:%M"),
    ],
)
def test_dates_with_times(read, form):
    check(read(HOURS.strftime(form)), HOURS)


@pytest.mark.parametrize("clock", ["%H:%M", "%H%M%S", "%H%M", "%I:%M:%S %p"])
def test_date_and_time_in_two_columns(read, clock):
    check(read({"<DATE>": HOURS.strftime("%Y%m%d"), "<TIME>": HOURS.strftime(clock)}), HOURS)


def test_year_month_and_day_in_three_columns(read):
    check(read({"Year": DAYS.year, "Month": DAYS.month, "Day": DAYS.day}), DAYS)


def test_spreadsheet_day_numbers(read):
    check(read((DAYS - pd.Timestamp("1899-12-30")).days), DAYS)


@pytest.mark.parametrize("form", ["%Y-%m", "%b %Y", "%Y%m"])
def test_months(read, form):
    months = pd.date_range("2020-01-01", periods=30, freq="MS")
    check(read(months.strftime(form)), months)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_epochs(read, unit, header):
    check(read(HOURS.as_unit(unit).asi8, header=header), HOURS.tz_localize("UTC"))


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S%z", "%d.%m.%Y %H:%M %Z"])
def test_offsets_across_a_clock_change(read, form):
    hours = HOURS.tz_localize("UTC")
    check(read(hours.tz_convert("Europe/Berlin").strftime(form)), hours)


def test_daily_bars_keep_their_local_date(read):
    days = pd.bdate_range("2024-03-11", periods=30)
    check(read(days.tz_localize("Europe/Berlin")), days)


def test_newest_first_and_shuffled(read):
    for order in (np.arange(30)[::-1], np.random.default_rng(1).permutation(30)):
        check(read(DAYS[order], PRICES[order]), DAYS)


def test_repeated_stamps(read):
    rows = np.r_[0:10, 9:30]
    prices = PRICES[rows]
    check(read(DAYS[rows], prices), DAYS)
    prices[10] += 1
    frame = read(DAYS[rows], prices)
    np.testing.assert_allclose(frame["a"], np.delete(RETURNS, [8, 9]))
    assert "disagree, such as on lines 11 and 12" in " ".join(frame.attrs["notes"])
    with pytest.raises(ValueError, match="repeat with different values"):
        read(DAYS[:15].repeat(2))


def test_ambiguous_order(read):
    stamps = ["03/04/2024", "04/04/2024", "05/04/2024"]
    with pytest.raises(ValueError, match=r"line 2 has '03/04/2024'.*--dayfirst.*--monthfirst"):
        read(stamps)
    assert read(stamps, dayfirst=True).index[-1] == pd.Timestamp("2024-04-05")
    assert read(stamps, dayfirst=False).index[-1] == pd.Timestamp("2024-05-04")
    with pytest.raises(ValueError, match="cannot have the month first"):
        read(DAYS.strftime("%d/%m/%Y"), dayfirst=False)
    with pytest.raises(ValueError, match="may start with the year"):
        read(DAYS.strftime("%y/%m/%d"))


@pytest.mark.parametrize(
    ("row", "cell"),
    [*product([0, 7, 29], ["2024-02-30", "2024-01-17 25:00", "2024-01-1x"]), (0, ""), (7, "")],
)
def test_a_bad_stamp_is_reported_with_its_line(read, row, cell):
    stamps = list(DAYS.strftime("%Y-%m-%d"))
    stamps[row] = cell
    with pytest.raises(ValueError, match=f"line {row + 2} has"):
        read(stamps)


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.integers(0, 20_000), st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d"]))
def test_any_month_of_dates_is_read_as_written(tmp_path_factory, offset, form):
    days = pd.bdate_range(np.datetime64("1965-01-01") + np.timedelta64(offset, "D"), periods=30)
    path = tmp_path_factory.mktemp("dates") / "a.csv"
    pd.DataFrame({"Date": days.strftime(form), "Close": PRICES}).to_csv(path, index=False)
    check(read_returns(path), days)


def test_named_zone(read):
    hours = HOURS.tz_localize("America/New_York")
    check(read(hours.strftime("%Y-%m-%d %H:%M America/New_York")), hours.tz_convert("UTC"))


@pytest.mark.parametrize(("unit", "header"), [("s", False), ("ms", True), ("ns", False)])
@pytest.mark.parametrize("start", ["1928-03-05", "1969-12-15", "1971-02-01", "1973-02-12"])
def test_early_epochs(read, start, unit, header):
    days = pd.bdate_range(start, periods=30) + np.timedelta64(870, "m")
    check(read(days.as_unit(unit).asi8, header=header), days)


def test_epochs_that_change_their_unit(read):
    stamps = np.r_[HOURS.as_unit("ms").asi8[:12], HOURS.as_unit("us").asi8[12:]]
    check(read(stamps), HOURS.tz_localize("UTC"))


def test_a_stray_epoch_is_reported(read):
    with pytest.raises(ValueError, match="line 2 has '0'"):
        read(np.r_[0, HOURS.as_unit("s").asi8[1:]])


def test_elapsed_seconds_are_no_dates(read):
    check(read({"time": 300 * np.arange(30)}), 300 * np.arange(30))


SECONDS = pd.date_range("2024-03-31 23:58:05", periods=30, freq="10s")


@pytest.mark.parametrize(
    ("names", "forms"),
    [
        ("year month day hour minute second", "%Y %m %d %H %M %S"),
        ("YYYY MM DD hh mm ss", "%Y %m %d %H %M %S"),
        ("yr mo dy hr mn sec", "%y %m %d %H %M %S"),
        ("Day Mon Year Hours Mins Secs", "%d %b %Y %H %M %S"),
        ("Y M D h m s", "%Y %m %d %H %M %S"),
        ("Jahr Monat Tag Uhrzeit", "%Y %m %d %H:%M:%S"),
        ("year mth date time", "%Y %m %d %H%M%S"),
        ("date hour min sec", "%Y%m%d %H %M %S"),
        ("Date HH MI SS", "%d.%m.%Y %H %M %S"),
        ("DATE TIME_M", "%Y%m%d %H%M%S000"),
        ("<DATE> <TIME>", "%y%m%d %H%M%S"),
        ("dt tm", "%Y%m%d %H%M%S"),
        ("date time half", "%Y-%m-%d %I:%M:%S %p"),
        ("", "%Y %m %d %H %M %S"),
    ],
)
def test_times_spread_over_columns(read, names, forms):
    cells = [SECONDS.strftime(form) for form in forms.split()]
    check(
        read(dict(zip(names.split() or range(9), cells, strict=False)), header=bool(names)), SECONDS
    )


@pytest.mark.parametrize(
    ("names", "forms"),
    [
        ("Year DOY hms", "%Y %j %H%M%S"),
        ("yearmonth day hms", "%Y%m %d %H%M%S"),
        ("year mmdd hms", "%Y %m%d %H%M%S"),
        ("", "%m %d %Y %H %M %S"),
        ("Yr Qtr", "%Y %m"),
    ],
)
def test_rare_parts_of_a_date_are_refused(read, names, forms):
    cells = [SECONDS.strftime(form) for form in forms.split()]
    with pytest.raises(ValueError, match="whole dates"):
        read(dict(zip(names.split() or range(9), cells, strict=False)), header=bool(names))


def test_digits_for_a_time_of_day_need_a_heading(read):
    cells = {"date": SECONDS.strftime("%Y%m%d"), "time": SECONDS.strftime("%H%M%S")}
    with pytest.raises(ValueError, match="times of day such as 09:30:00"):
        read(cells, header=False)


def test_milliseconds(read):
    times = pd.date_range("2024-01-08 09:30", periods=30, freq="250ms")
    check(read(times.strftime("%Y%m%d %H%M%S%f").str[:-3]), times)
    check(read(times.strftime("%d.%m.%Y %H:%M:%S.%f"), dayfirst=True), times)


def test_years_with_months(read):
    months = pd.date_range("2001-01-01", periods=30, freq="MS")
    check(read({"y": months.year, "m": months.month}, header=False), months)
    check(read(months.year + months.month / 100), months)
    check(read(months.strftime("%YM%m")), months)
    quarters = pd.date_range("2001-01-01", periods=30, freq="QS")
    check(read(quarters.to_period("Q").astype(str)), quarters)


@pytest.mark.parametrize("language", ["de", "fr", "es", "it", "pt", "nl"])
def test_foreign_months(read, language):
    months = pd.date_range("2001-01-01", periods=30, freq="MS")
    check(read([format_date(day, "d MMMM y", language) for day in months]), months)


@pytest.mark.parametrize("heading", ["Date", "Tanggal"])
@pytest.mark.parametrize("form", ["%d.%m%Y", "%d%m%Y", "serial"])
def test_dates_that_became_other_numbers_are_refused(read, form, heading):
    numbers = (DAYS - pd.Timestamp("1899-12-30")).days if form == "serial" else DAYS.strftime(form)
    if (form, heading) == ("serial", "Date"):
        check(read({heading: numbers[::-1]}, PRICES[::-1]), DAYS)
        return
    with pytest.raises(ValueError, match=f"column '{heading}', which is neither a date"):
        read({heading: numbers.astype(float)[::-1]})


def test_a_last_row_from_an_open_session_is_named(read):
    with pytest.raises(ValueError, match="line 31 has '2024-02-16 11:07"):
        read([*DAYS[:-1].strftime("%Y-%m-%d"), "2024-02-16 11:07:31-05:00"])


def test_tickers_are_no_parts_of_a_date(tmp_path):
    names = ["Y", "M", "D", "H"]
    pd.DataFrame(dict.fromkeys(names, PRICES / 10), DAYS).to_csv(tmp_path / "a.csv", index=False)
    assert list(read_returns(tmp_path / "a.csv", columns=names)) == names


@pytest.mark.parametrize("last", ["", "NaT", "Average", "17"])
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%m/%d/%Y"])
def test_a_last_row_with_no_date(read, form, last):
    frame = read([*DAYS.strftime(form), last], np.r_[PRICES, 81.5])
    check(frame, DAYS)
    assert any(text in " ".join(frame.attrs["notes"]) for text in ("line 32", "below the table"))


@pytest.mark.parametrize("last", ["", "Total"])
def test_a_last_row_with_no_date_below_digits(read, last):
    check(read([*DAYS.strftime("%Y%m%d"), last], np.r_[PRICES, 81.5]), DAYS)
    parts = {"Year": DAYS.year, "Month": DAYS.month, "Day": DAYS.day}
    check(read({name: [*part, ""] for name, part in parts.items()}, np.r_[PRICES, 81.5]), DAYS)


def test_a_first_row_with_no_date_above_the_newest(read):
    check(read(["NaT", *DAYS.strftime("%Y-%m-%d")[::-1]], np.r_[81.5, PRICES[::-1]]), DAYS)


def test_parts_beside_a_whole_date_are_no_assets(tmp_path):
    parts = {"yr": DAYS.year, "mo": DAYS.month, "dy": DAYS.day, "dow": DAYS.day_of_week}
    pd.DataFrame({**parts, "S&P": PRICES / 5, "MS": PRICES.round()}, DAYS).to_csv(
        tmp_path / "a.csv"
    )
    assert list(read_returns(tmp_path / "a.csv")) == ["S&P", "MS"]


@pytest.mark.parametrize("weekday", [" Mon", " (Tuesday)", ",三"])
def test_a_weekday_after_the_date(read, weekday):
    check(read(DAYS.strftime("%Y-%m-%d") + weekday), DAYS)
