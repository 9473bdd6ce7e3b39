"""`forecast --state` gives what a clean run of the same fit on the same prices would."""

import json
import subprocess
import sys
import threading
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fastmucogarch as fm
from fastmucogarch._cli.main import run
from markets import daily, exchange, prices_at

OPTIONS = "--horizon 3 --level 0.05 --n-paths 500 --json"
STATE = Path("book.state")


def book(prices):
    """Add a third asset that lags the first, and round as a vendor does."""
    noise = np.random.default_rng(5).normal(0, 0.01, len(prices)).cumsum()
    prices = prices.assign(C=9 * prices["A"].shift().bfill() ** 0.5 * np.exp(noise))
    return prices.rename_axis("date").round(2)


PRICES = book(daily(560))


@cache
def fit(screen="auto"):
    return fm.fit_prices(PRICES[:500], screen=screen)


@pytest.fixture
def night(capsys, tmp_path, monkeypatch):
    """Run the command on a table, or on files; return its figures and its standard error."""
    monkeypatch.chdir(tmp_path)

    def call(files, more="", status=0):
        if isinstance(files, pd.DataFrame):
            files.to_csv("p.csv")
            files = "p.csv"
        assert run(f"forecast {files} --state {STATE} {OPTIONS} {more}".split()) == status
        out, err = capsys.readouterr()
        return figures(json.loads(out)) if status == 0 else None, err

    return call


def figures(document):
    return np.append(document["covariance"], document["risk"]["expected_shortfall"])


def clean(prices, fitted=None):
    forecast = (fitted or fit()).filter(prices).forecast(3)
    return np.append(forecast.covariance, forecast.risk(level=0.05, n_paths=500).expected_shortfall)


def begin(night, prices, screen="auto"):
    STATE.unlink(missing_ok=True)
    fit(screen).save("fit.json")
    return night(prices, "--model fit.json")


def assert_close(found, expected, rtol=1e-9):
    np.testing.assert_allclose(found, expected, rtol=rtol)


def test_it_fits_once_and_then_takes_the_history_or_only_its_end(night):
    assert_close(night(PRICES[:500])[0], clean(PRICES[:500]))
    for first, stop in [(0, 501), (501, 502), (495, 510), (510, 560)]:
        found, said = night(PRICES[first:stop][["C", "A", "B"]])
        assert_close(found, clean(PRICES[:stop]))
        assert said == ""
        before = STATE.read_bytes()
        again, said = night("p.csv")
        assert (again == found).all()
        assert "no row after" in said
        assert STATE.read_bytes() == before
    assert fm.load_filter(STATE).index[-1] == PRICES.index[-1]


def test_the_first_night_prints_what_a_second_run_does(night, capsys):
    PRICES.to_csv("p.csv")
    printed = []
    for _ in range(2):
        assert run(["forecast", "p.csv", "--state", "book.state"]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]
    assert "up to 2022-02-25, with the state book.state" in printed[0]


@pytest.mark.parametrize("layout", ["wide", "long", "a file for each"])
def test_a_late_asset_is_missing_until_it_is_filled_in(night, layout):
    def files(rows):
        if layout == "long":
            rows.rename_axis(columns="symbol").stack().dropna().rename("close").to_csv("p.csv")
        elif layout == "wide":
            rows.to_csv("p.csv")
        else:
            for name, own in rows.items():
                if own.notna().any():  # Or else the file of the night before is still there.
                    own.dropna().rename("Close").to_csv(f"{name}.csv")
            return "A.csv B.csv C.csv"
        return "p.csv"

    begin(night, files(PRICES[:520]))
    assert_close(night(files(PRICES[520:521]))[0], clean(PRICES[:521]))
    late = PRICES[:522].copy()
    late.iloc[-1, 1] = np.nan
    assert_close(night(files(late[-1:]), "--columns A B C")[0], clean(late))
    found, said = night(files(PRICES[521:523]))
    assert_close(found, clean(PRICES[:523]))
    assert "'B' at 2022-01-04 (added). The filter went back to 2022-01-04" in said


CHANGE = st.tuples(st.integers(1, 21), st.integers(0, 2), st.sampled_from([1.03, 4, np.nan, None]))


def spoilt(prices, changes):
    """Multiply some of the latest prices; None removes a whole row, other than the last."""
    prices, absent = prices.copy(), set()
    for back, column, factor in changes:
        if factor is not None:
            prices.iloc[-back, column] *= factor
        elif back > 1:
            absent.add(prices.index[-back])
    return prices.drop(list(absent))


@pytest.mark.parametrize("screen", ["auto", "off"])
@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(CHANGE, max_size=3), st.lists(CHANGE, max_size=3), st.sampled_from([0, 500]))
def test_corrections_give_what_a_clean_run_would(night, screen, before, after, first):
    begin(night, spoilt(PRICES[:540], before), screen)
    corrected = pd.concat([spoilt(PRICES[:540], after), PRICES[540:541]])
    found, said = night(corrected[first:])
    assert_close(found, clean(corrected, fit(screen)))
    assert ("went back" in said) != corrected[:-1].equals(spoilt(PRICES[:540], before))
    assert_close(
        night(PRICES[541:543])[0], clean(pd.concat([corrected, PRICES[541:543]]), fit(screen))
    )


def test_a_filter_that_python_saved_can_go_back_too(night):
    fit().filter(spoilt(PRICES[:530], [(3, 0, 1.1)])).update(PRICES[530:540]).save(STATE)
    assert_close(night(PRICES)[0], clean(PRICES))


def test_an_older_correction_is_named(night):
    begin(night, PRICES[:540])
    found, said = night(spoilt(PRICES[:541], [(400, 1, 1.05), (34, 0, 1.05)]))
    assert_close(found, clean(PRICES[:541]))
    assert "'A' at 2021-12-15 (changed), 'B' at 2020-07-21 (changed)" in said
    assert "To refit, remove book.state" in said


@pytest.mark.parametrize("screen", ["auto", "off"])
@pytest.mark.parametrize(("factor", "rows"), [(0.99, 541), (0.99, 3), (0.25, 2), (10, 40)])
@pytest.mark.parametrize("form", ["%.2f", "%.5g", None])
def test_a_rescaled_history_is_no_move(night, screen, factor, rows, form):
    begin(night, PRICES[:540], screen)
    rescaled = PRICES * [factor, 1, 1]
    rescaled[:541][-rows:].to_csv("r.csv", float_format=form)
    found, said = night("r.csv")
    assert "The earlier prices of 'A' (by " in said
    assert "corrected" not in said
    assert_close(found, clean(PRICES[:541], fit(screen)), 0.01 if form else 1e-9)
    assert_close(night(rescaled[541:])[0], clean(PRICES, fit(screen)), 0.01 if form else 1e-9)


def test_a_split_that_the_vendor_adjusts_late_is_taken_back(night):
    unadjusted = PRICES[:540].copy()
    unadjusted.iloc[:-3, 0] *= 2
    begin(night, unadjusted)
    found, said = night(PRICES[:541])
    assert_close(found, clean(PRICES[:541]))
    assert "(by 0.5)" in said
    assert "went back to 2022-01-26" in said


def test_intraday_prices_in_a_zone(night):
    prices = book(prices_at(exchange(40, tz="America/New_York")))
    fitted = fm.fit_prices(prices[:480])
    fitted.filter(spoilt(prices[:500], [(15, 0, 1.02)])).save(STATE)
    assert_close(night(prices[470:])[0], clean(prices, fitted))
    assert "have no time zone" in night(prices.tz_localize(None), status=2)[1]


def test_a_filled_holiday_is_no_step_however_often_it_is_run(night, capsys):
    begin(night, PRICES[:540])
    prices = PRICES[:541].copy()
    prices.iloc[-1] = prices.iloc[-2]
    assert_close(night(prices[-1:])[0], clean(prices))
    assert run(["forecast", "p.csv", "--state", "book.state"]) == 0
    assert "up to 2022-01-31" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("zone", "written_in", "rows"),
    [("CET", "CET", 1), ("America/New_York", "UTC", 1), ("CET", "UTC", 10)],
)
def test_daily_prices_that_are_stamped_with_a_local_midnight(night, zone, written_in, rows):
    prices = PRICES.tz_localize(zone).tz_convert(written_in)
    night(prices[:500])
    if rows > 1:
        assert "Pass at least 10 rows" in night(prices[500:501], status=2)[1]
    found, said = night(prices[501 - rows : 501])
    assert_close(found, clean(PRICES[:501]))
    assert said == ""
    assert "corrected" not in night(prices)[1]


def test_an_unfinished_week_is_replaced(night):
    prices = book(prices_at(pd.date_range("2015-01-02", periods=400, freq="W-FRI")))
    fitted = fm.fit_prices(prices[:390])
    wednesday = prices[-1:].set_axis(prices.index[-1:] - pd.Timedelta(days=2)) * 1.01
    fitted.filter(pd.concat([prices[:-1], wednesday])).save(STATE)
    assert_close(night(prices)[0], clean(prices, fitted))


@pytest.mark.parametrize("method", ["components", "qml"])
def test_files_of_returns(night, method):
    returns = np.log(PRICES[["A", "B"]]).diff()[1:].round(6)
    fitted = fm.fit(returns[:500], method=method, max_iterations=3)
    fitted.save("fit.json")
    night(returns[:500], "--model fit.json")
    assert_close(night(returns[500:501])[0], clean(returns[:501], fitted))
    corrected = spoilt(returns[:503], [(20, 0, 2)])
    assert_close(night(corrected)[0], clean(corrected, fitted))


@pytest.mark.parametrize(
    ("prices", "more", "message"),
    [
        (
            PRICES.assign(D=PRICES["A"][::-1].to_numpy()),
            "",
            "have 'D', which the fit for book.state",
        ),
        (PRICES[["A", "B"]], "", "lack 'C', which book.state has"),
        (PRICES, "--components 1", "--components is 1, but book.state was fitted with 2"),
        (PRICES, "--method qml", "was fitted with 'components'"),
        (PRICES, "--screen off", "was fitted with 'auto'"),
        (PRICES, "--model example1", "another model than example1"),
    ],
)
def test_another_fit_is_refused_with_the_way_to_refit(night, prices, more, message):
    night(PRICES[:500], "--no-leverage")
    before = STATE.read_bytes()
    said = night(prices, more, status=2)[1]
    assert message in said
    assert "To refit, remove book.state and run this command on the whole history." in said
    assert STATE.read_bytes() == before
    night(PRICES, "--no-leverage --components 2 --multipliers --seasonal --method components")


def test_a_renamed_file_of_one_asset_is_explained(night):
    closes = PRICES[["A"]].set_axis(["Close"], axis=1)
    closes[:-1].to_csv("history.csv")
    night("history.csv")
    said = night(closes[-1:], status=2)[1]
    assert "it has 'history'. A file of one asset's closes gives the asset its name" in said
    closes[-1:].to_csv("history.csv")
    night("history.csv")
    assert fm.load_filter(STATE).index[-1] == PRICES.index[-1]


def test_bad_input_does_not_advance_the_state(night):
    begin(night, PRICES[:540])
    before = STATE.read_bytes()
    for more in ("--weights 1 2", "-o absent/f.json", "--positions absent.csv", "--gaps drop"):
        night(PRICES, more, status=2)
    night(spoilt(PRICES, [(1, 0, -1)]), status=2)
    assert "needs dated rows" in night(PRICES.reset_index(drop=True), status=2)[1]
    hourly = PRICES[-2:].set_axis(pd.date_range("2022-01-31 10:00", periods=2, freq="h"))
    assert "several prices a day" in night(hourly, status=2)[1]
    found, said = night(PRICES[:530] * 2)
    assert_close(found, clean(PRICES[:540]))
    assert "nothing was taken" in said
    assert STATE.read_bytes() == before
    STATE.write_bytes(before[:-1])
    assert "book.state is damaged" in night(PRICES, status=2)[1]
    assert STATE.read_bytes() == before[:-1]


def test_an_old_fit_is_warned_of(night):
    prices = book(daily(800))
    assert "The fit is old" not in begin(night, prices[:750])[1]
    assert "The fit is old: its data end at 2021-12-03, 420 days" in night(prices[750:])[1]


def test_a_second_run_waits_and_goes_on_from_the_first(night):
    begin(night, PRICES[:540])
    locked = threading.Event()

    def first_run():
        with FileLock("book.state.lock"):
            locked.set()
            time.sleep(1)
            fit().filter(PRICES[:550]).save(STATE)

    other = threading.Thread(target=first_run)
    other.start()
    locked.wait()
    found, said = night(PRICES[550:])
    other.join()
    assert_close(found, clean(PRICES))
    assert "Waiting for another run" in said


def test_a_run_that_is_killed_while_it_saves_loses_nothing(night):
    begin(night, PRICES[:540])
    before = STATE.read_bytes()
    PRICES.to_csv("p.csv")
    script = (
        "import os, sys; os.fsync = lambda _: os.kill(os.getpid(), 9);"
        "from fastmucogarch._cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, "forecast", "p.csv", "--state", STATE]
    assert subprocess.run(command, capture_output=True).returncode != 0
    assert STATE.read_bytes() == before
    assert list(Path().glob(".*.partial"))
    assert_close(night(PRICES)[0], clean(PRICES))
    assert not list(Path().glob(".*"))
