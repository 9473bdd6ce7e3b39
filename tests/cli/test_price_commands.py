import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from fastmucogarch._cli.main import run
from markets import exchange, prices_at

INDEX = exchange(60)
PRICES = prices_at(INDEX, np.where(INDEX.hour[1:] < 11, 9.0, 1.0)[:, None])
PRICES = PRICES.rename(columns={"A": "=A"}).rename_axis("time")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("p.csv")

    def call(line, status=0):
        assert run(line.split()) == status
        return capsys.readouterr()

    return call


def test_forecast_takes_dated_prices_by_the_component_model(command):
    forecast = fm.fit_prices(fm.read_prices("p.csv")).filter().forecast(until="2024-04-29")
    assert f"{forecast.risk()}\n\n{forecast}" in command("forecast p.csv --until 2024-04-29").out
    document = json.loads(command("forecast p.csv --horizon 14 --json -o f.csv").out)
    assert document["covariance"] == forecast.covariance.tolist()
    assert document["times"][0] == "2024-04-29T09:30:00"
    table = pd.read_csv("f.csv")
    assert table.columns.tolist() == ["time", "asset", "'=A", "B"]
    assert table.asset[0] == "'=A"
    np.testing.assert_allclose(table.iloc[:, 2:], forecast.to_frame())


def test_a_forecast_from_few_returns_is_warned_of(command):
    PRICES[:100].to_csv("few.csv")
    assert "rests on only 99 returns" in command("forecast few.csv").err
    assert "rests on only" not in command("forecast p.csv").err


def test_a_saved_fit_to_prices_forecasts_as_a_new_one(command):
    assert "Calendar" in command("fit p.csv --method components --multipliers -o fit.json").out
    command("forecast p.csv --model fit.json -o saved.json")
    command("forecast p.csv -o new.json")
    assert Path("saved.json").read_text() == Path("new.json").read_text()
    command("fit p.csv --method components -o fit.json")
    command("forecast p.csv --model fit.json -o saved.json")
    command("forecast p.csv --no-multipliers -o plain.json")
    assert Path("saved.json").read_text() == Path("plain.json").read_text()
    assert Path("plain.json").read_text() != Path("new.json").read_text()
    assert "is a fit to prices" in command("forecast p.csv --model fit.json --gaps drop", 2).err


@pytest.mark.parametrize("option", ["--structure diagonal", "--no-calibrate", "--start example1"])
def test_an_option_of_the_papers_model_needs_its_method(command, option):
    assert run(f"forecast p.csv {option}".split()) == 2
    text = command(f"forecast p.csv --method qml --max-iterations 2 {option}").out
    assert "Forecast from 780 returns" in text
    assert "a fit by qml" in text


def test_fit_notes_a_daily_pattern_and_the_option_removes_it(command):
    plain = command("fit p.csv --max-iterations 2 -o fit.json")
    assert "strong daily pattern" in plain.out
    assert "--seasonal" in plain.out
    assert fm.load("fit.json").model == fm.fit(fm.read_returns("p.csv"), max_iterations=2).model
    assert "daily pattern" not in command("fit p.csv --seasonal --max-iterations 2 -o fit.json").out
    expected = fm.fit_prices(fm.read_prices("p.csv"), method="gmm", max_iterations=2)
    assert fm.load("fit.json").model == expected.model


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast p.csv --until 2024-01-01", "already reach"),
        ("forecast p.csv -o f.txt", "end the name with .json or .csv"),
        ("forecast p.csv --seasonal --gaps keep", "--gaps has no effect"),
        ("fit p.csv --sigma-l 1", "needs both"),
        ("fit p.csv --sigma-l 1 --rho-l 1 --rate 2", "--rate has no effect"),
    ],
)
def test_bad_options_exit_with_2(command, line, message):
    assert message in command(line, 2).err


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("prices/JPM_5min.csv prices/BAC_5min.csv --until 2026-03-13T16:00", "sum of 143"),
        ("panels/late_listings_20.csv.gz --columns GOOG AAPL FB BABA GM SHLD", "up to 2018"),
        ("panels/trades_AIG.csv.gz panels/trades_BAC.csv.gz --every 1min", "09:31 to 16:00"),
    ],
)
def test_real_prices_are_forecast(command, shared, monkeypatch, line, expected):
    monkeypatch.chdir(shared / "data")
    assert expected in command(f"forecast {line} --components 1 --max-iterations 1").out


@pytest.mark.parametrize(
    ("line", "first"),
    [
        ("new_week_a.csv", "2026-06-19T00:00:00"),
        ("longer_day_a.csv", "2024-11-15T15:30:00"),
        ("sunday_stub_a.csv", "2023-06-19T00:00:00"),
        ("extra_session_a.csv --holidays XBOM", "2024-01-20T00:00:00"),
    ],
)
def test_the_next_step_of_markets_with_odd_calendars(command, shared, monkeypatch, line, first):
    if "--holidays" in line:
        pytest.importorskip("exchange_calendars")
    monkeypatch.chdir(shared / "data/faults")
    document = json.loads(command(f"forecast {line} --json --max-iterations 5").out)
    assert document["times"] == [first]
    if "sunday" in line:
        assert document["covariance"][0][0][0] ** 0.5 == pytest.approx(0.0052, rel=0.15)
