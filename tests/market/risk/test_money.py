"""Positions, the drift and contributions: in Python, in backtests and in the commands."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import fastmucogarch as fm
from fastmucogarch._cli.main import run
from fastmucogarch._io.positions import read_positions
from fastmucogarch._market.risk.portfolio import by_asset, show_money
from fastmucogarch._market.risk.risk import Risk
from markets import daily

PRICES = daily(700) ** 8 / 50**7
BOOK = {"A": 1e6, "B": -4e5}


@pytest.fixture(scope="module")
def filtered():
    return fm.fit_prices(PRICES).filter()


@pytest.mark.parametrize("horizon", [1, 250])
def test_one_position_is_revalued_at_its_quantile(filtered, horizon):
    forecast, options = filtered.forecast(horizon), {"n_paths": 5000}
    for sign, error in ((1, 1e-4), (-1, 0.03)):  # A short position's tail is fitted in money.
        fall = sign * forecast.risk({"A": sign}, **options).value_at_risk
        risk = forecast.risk(positions={"A": sign * 1e6}, **options)
        assert risk.value_at_risk == pytest.approx(sign * 1e6 * (1 - np.exp(-fall)), rel=error)
        assert sign < 0 or risk.expected_shortfall < 1e6


@pytest.mark.parametrize("horizon", [1, 5])
def test_contributions_are_near_the_shortfalls_slopes_times_the_weights(filtered, horizon):
    forecast, weights = filtered.forecast(horizon), np.array([2, -0.7])
    risk = forecast.risk(weights)
    assert risk.contributions.sum() == pytest.approx(risk.expected_shortfall)
    up, down = (
        np.array([forecast.risk(weights * (1 + step * e)).expected_shortfall for e in np.eye(2)])
        for step in (0.2, -0.2)
    )
    slopes = (up - down) / 0.4
    assert risk.contributions.tolist() == pytest.approx(slopes, abs=0.1 * risk.expected_shortfall)


def test_names_match_whatever_their_case(filtered):
    forecast = filtered.forecast(1)
    assert forecast.risk(positions={"b": -4e5, "a": 1e6}) == forecast.risk(positions=BOOK)
    twins = ("ko", "KO", "Xom")  # Here only the case tells two apart.
    assert by_asset("weights", {"KO": 1, "XOM": 2}, twins, partial=True).tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="names 'Ko', but"):
        by_asset("weights", {"Ko": 1}, twins, partial=True)


def test_names_may_leave_assets_out(filtered):
    forecast = filtered.forecast(1)
    assert forecast.risk({"B": 2}) == forecast.risk([0, 2]) == forecast.risk(pd.Series({"B": 2}))
    assert forecast.risk(positions={"A": 0}).expected_shortfall == 0
    assert filtered.forecast(3).risk([0, 0]).value_at_risk == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"positions": {"A": 1, "C": 1}}, "names 'C', but the assets are"),
        ({"positions": pd.Series([1, 2], ["A", "a"])}, "more than once"),
        ({"positions": {"A": np.nan}}, "finite"),
        ({"weights": {}}, "names all but"),
        ({"weights": [1, 0], "positions": BOOK}, "pass one of them"),
        ({"mean": "no"}, "True or False"),
    ],
)
def test_bad_portfolios_are_refused(filtered, options, words):
    with pytest.raises(ValueError, match=words):
        filtered.forecast(1).risk(**options)


def test_returns_in_per_cent_are_not_revalued():
    returns = np.log(PRICES).diff().dropna()
    in_fractions = fm.fit(returns, method="components").filter().forecast(1)
    assert 0 < in_fractions.risk(positions=BOOK).value_at_risk < 1e6
    with pytest.raises(ValueError, match="per cent"):
        fm.fit(100 * returns, method="components").filter().forecast(1).risk(positions=BOOK)
    with pytest.raises(ValueError, match="per cent"):
        fm.backtest(100 * returns, kind="returns", positions=BOOK)


@pytest.mark.parametrize("kind", ["weights", "positions"])
def test_the_drift_is_left_out_unless_it_is_asked_for(filtered, kind):
    rising = fm.fit_prices(PRICES.mul(np.exp(0.01 * np.arange(700)), axis=0)).filter()
    options = {kind: {"A": 1}, "n_paths": 5000}
    ours, flat = (each.forecast(100).risk(**options) for each in (rising, filtered))
    assert ours.value_at_risk == pytest.approx(flat.value_at_risk, rel=0.03)
    with_drift = rising.forecast(100).risk(**options, mean=True)
    assert with_drift.value_at_risk < 0
    assert "with the drift" in str(with_drift)
    assert "drift" not in str(ours)
    plain, drifting = (rising.forecast(3).simulate(9, **kw).returns for kw in ({}, {"mean": True}))
    drift = 0.01 + np.log(PRICES).diff().mean().to_numpy()
    np.testing.assert_allclose(drifting - plain, np.broadcast_to(drift, plain.shape))


def test_interest_on_cash_is_its_own_contribution():
    with warnings.catch_warnings(action="ignore"):  # The screen names the cash.
        filtered = fm.fit_prices(PRICES.assign(C=np.exp(1e-4 * np.arange(700)))).filter()
    risk = filtered.forecast(1).risk(positions={"A": 1e5, "C": 1e6}, mean=True)
    assert risk.contributions["C"] == pytest.approx(-100, rel=0.01)


def test_amounts_are_written_as_people_write_them_with_the_largest_first():
    assert [show_money(x) for x in (1234567.8, -12.345, 0.01234, 0)] == [
        "1,234,568", "-12.35", "0.0123", "0"
    ]  # fmt: skip
    parts = (-9e5, *range(1000, 12_000, 1000), 2e6)
    names = ["$hedge$", *"abcdefghijk", "big"]
    risk = Risk(1e6, sum(parts), 0.01, 1, dict.fromkeys(names, 1e6), 0, "residuals", parts, True)
    lines = [line.split() for line in str(risk).splitlines()]
    assert lines[-12][-1] == "1,166,000"
    assert lines[-10] == ["big", "2,000,000", "172%"]
    assert lines[-2:] == [["$hedge$", "-900,000", "-77%"], ["4", "others", "10,000", "1%"]]
    panel = risk.plot().axes[0]
    assert [bar.get_width() for bar in panel.patches] == sorted(parts, reverse=True)
    assert panel.get_yticklabels()[-1].get_text() == "$hedge$"


@pytest.mark.parametrize("start", [690, 200])
@pytest.mark.parametrize("horizon", [1, 4])
def test_a_backtest_revalues_positions_as_a_forecast_does(start, horizon):
    prices, options = PRICES[: start + 10], {"positions": BOOK, "n_paths": 10_000}
    test = fm.backtest(prices, start=start, horizon=horizon, progress=False, **options)
    risk = fm.fit_prices(prices[:start]).filter().forecast(horizon).risk(**options)
    first = test.table.iloc[0]
    assert first.value_at_risk == pytest.approx(risk.value_at_risk, rel=1e-6)
    assert first.expected_shortfall == pytest.approx(risk.expected_shortfall, rel=1e-6)
    growth = prices.iloc[start + horizon - 1] / prices.iloc[start - 1] - 1
    assert first.portfolio_return == pytest.approx(growth @ pd.Series(BOOK))
    assert "1,000,000 in A, -400,000 in B" in test.summary()


@pytest.mark.parametrize(
    "text",
    [
        "A,1e6\nB,-400000",
        '\ufeffasset,position\r\n"A","$1,000,000"\r\n\r\nB,"(400,000)"\r\n',
        "Titel;Betrag\nA;1.000.000,00\nB;-400.000",
        "A\t600000\nB\t-400000\nA\t400000",
        "A;EUR 1.000.000,00\nB;EUR -400.000,00",
        "sep=,\nTicker,Value of shares in USD,\nA,1000000,\nB,-400000,\nB, $ -   ,",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_files_of_positions(tmp_path, text, encoding):
    (tmp_path / "book.csv").write_text(text, encoding, newline="")
    assert read_positions(tmp_path / "book.csv") == BOOK


def test_positions_as_excel_saves_them_on_windows(tmp_path):
    (tmp_path / "book.csv").write_text("Nestlé;1.000,50 €\nB;-   €", "cp1252")
    assert read_positions(tmp_path / "book.csv") == {"Nestlé": 1000.5, "B": 0}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A,1,000,000", "line 1 .* two columns"),
        ("asset,position", "no positions"),
        ("A,\nB,1", "line 1 has ''"),
        ("A,NaN\nB,1", "line 1 has 'NaN'"),
        ("A,NULL\nB,1", "line 1 has 'NULL'"),
        ("Ticker,Shares\nA,100", "'Shares', but a position is an amount of money"),
        ("Ticker,Net Qty\nA,100", "amount of money"),
        ("A,60%", "no amount"),
        ("A;1.000", "--decimal"),
    ],
)
def test_faulty_files_of_positions(tmp_path, text, words):
    (tmp_path / "book.csv").write_text(text)
    with pytest.raises(ValueError, match=f"book.csv: .*{words}"):
        read_positions(tmp_path / "book.csv")


def test_the_commands_take_positions(filtered, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PRICES.rename_axis("date").to_csv("p.csv")
    pd.Series(BOOK).to_csv("book.csv")
    options = "p.csv --positions book.csv --mean"
    assert run(f"forecast {options} --horizon 3 --json --risk-plot r.png".split()) == 0
    document = json.loads(capsys.readouterr().out)
    risk = filtered.forecast(3).risk(positions=BOOK, mean=True)
    assert (document["format_version"], document["risk"]["positions"]) == (2, BOOK)
    assert document["risk"]["contributions"] == pytest.approx(risk.contributions.to_dict(), 1e-4)
    assert (tmp_path / "r.png").stat().st_size
    assert run(f"backtest {options} --start 650 --quiet".split()) == 0
    assert "1,000,000 in A" in capsys.readouterr().out
