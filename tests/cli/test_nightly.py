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

import fastmucogarch as fm
from fastmucogarch._cli.main import run
from fastmucogarch._market.book import night as book_night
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


def spoilt(prices, changes):
    """Multiply some of the latest prices; None removes a whole row, other than the last."""
    prices, absent = prices.copy(), set()
    for back, column, factor in changes:
        if factor is not None:
            prices.iloc[-back, column] *= factor
        elif back > 1:
            absent.add(prices.index[-back])
    return prices.drop(list(absent))


def test_a_filter_that_python_saved_can_go_back_too(night):
    fit().filter(spoilt(PRICES[:530], [(3, 0, 1.1)])).update(PRICES[530:540]).save(STATE)
    assert_close(night(PRICES)[0], clean(PRICES))


def test_a_correction_of_any_age_is_followed(night):
    begin(night, spoilt(PRICES[:540], [(400, 1, 1.05), (40, 0, 1.05)]))
    found, said = night(PRICES[:541])
    assert_close(found, clean(PRICES[:541]))
    assert "'A' at 2021-12-06 (changed), 'B' at 2020-07-20 (changed)" in said


def test_names_in_another_case_are_the_same_assets(night):
    begin(night, PRICES[:540])
    assert_close(night(PRICES[540:][["C", "A", "B"]].rename(columns=str.lower))[0], clean(PRICES))


def test_a_doubt_is_repeated_until_the_user_settles_it(night, capsys):
    raw = PRICES[:544].copy()
    raw.iloc[540:, 0] /= 1.5
    begin(night, raw[:540])
    for row in (540, 541):
        said = night(raw[row : row + 1], "-o f.json")[1]
        assert said.count("rests on a doubt") == 1
        assert "pass --split A 2022-01-31 RATIO" in said
        doubt = {"asset": "A", "time": "2022-01-31T00:00:00", "kind": "split", "action": "in doubt"}
        assert json.loads(Path("f.json").read_text())["doubts"] == [doubt]
    assert run(["forecast", "p.csv", "--state", "book.state"]) == 0
    assert "In doubt: A split or a crash" in capsys.readouterr().out
    assert "show no split of 10" in night("p.csv", "--split A 2022-01-31 10", status=2)[1]
    assert_close(night("p.csv", "--split a 2022-01-31 3:2")[0], clean(PRICES[:542]))
    found, said = night(raw[542:])
    assert_close(found, clean(PRICES[:544]))
    assert said == ""


def test_a_refit_takes_the_states_prices_options_splits_and_holidays(night):
    raw = PRICES.copy()
    raw.iloc[300:, 0] /= 1.1
    told = {"splits": {("A", raw.index[300]): 1.1}, "holidays": ["2022-02-28"], "components": 1}
    night(raw[:540], f"--components 1 --split A {raw.index[300]:%F} 1.1 --holidays 2022-02-28")
    assert_close(night(raw[540:], "--refit")[0], clean(raw, fm.fit_prices(raw, **told)), 1e-6)
    assert fm.load_filter(STATE).forecast(1).index[0] == pd.Timestamp("2022-03-01")

    other = raw[["A", "B"]].assign(D=daily(560, seed=3).A)
    other[["A", "B"]][-1:].to_csv("old.csv")
    other[["D"]].to_csv("new.csv")
    before = STATE.read_bytes()
    assert "would drop 'A', 'B', 'C'" in night("new.csv", "--refit", status=2)[1]
    assert STATE.read_bytes() == before
    found, said = night("old.csv new.csv", "--refit")
    assert_close(found, clean(other, fm.fit_prices(other, **told)), 1e-6)
    assert "The files lack 'C', so the refit drops them" in said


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


def test_another_fit_is_refused_with_the_way_to_refit(night):
    night(PRICES[:500], "--no-leverage")
    before = STATE.read_bytes()
    for prices, more, message in [
        (PRICES.assign(D=PRICES["A"][::-1].to_numpy()), "", "have 'D', which the state does not"),
        (PRICES[["A", "B"]], "", "lack 'C', which the state has"),
        (PRICES, "--components 1", "--components is 1, but book.state was fitted with 2"),
        (PRICES, "--method qml", "was fitted with 'components'"),
        (PRICES, "--screen off", "was fitted with 'auto'"),
        (PRICES, "--model example1", "another model than example1"),
    ]:
        said = night(prices, more, status=2)[1]
        assert message in said
        assert "--refit" in said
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
    assert "already reached 2022-01-28" in night(PRICES[:530], status=2)[1]
    mistyped = PRICES[540:541].set_axis(pd.DatetimeIndex(["2032-01-30"], name="date"))
    assert "a year seems to be mistyped" in night(mistyped, status=2)[1]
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
    assert "Waiting up to 30 minutes for another run" in said


def test_the_wait_has_an_end_and_the_lock_is_open_to_all(night, monkeypatch):
    begin(night, PRICES[:540])
    with book_night.locked(STATE):
        assert Path("book.state.lock").stat().st_mode & 0o666 == 0o666
    monkeypatch.setattr(book_night, "LONGEST_WAIT", 0.06)
    with FileLock("book.state.lock"):
        assert "Another run has held" in night(PRICES, status=1)[1]


def test_a_loop_of_links_is_refused(night):
    STATE.symlink_to("other.state")
    Path("other.state").symlink_to(STATE)
    assert "book.state: Too many levels of symbolic links" in night(PRICES, status=2)[1]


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
