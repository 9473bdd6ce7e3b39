import csv
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from arch.univariate import kupiec_pof
from matplotlib import pyplot

from fastmucogarch._cli.main import run as command
from fastmucogarch._market.backtest.scores import traffic_light
from histories import daily, run

PRICES = daily(1600)
ODD_NAMES = ["=1+1", "<i>$x$_</i>"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def test():
    return run(PRICES, level=0.05, refit_every=400)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def words(test, **changes):
    """Return the summary on one line, with some of the periods' numbers replaced."""
    return " ".join(replace(test, _periods=test._periods._replace(**changes)).summary().split())


def test_the_summary_says_what_passed_and_what_did_not(test):
    periods, table = test._periods, test.table
    hits = (-table.portfolio_return > table.value_at_risk).sum()
    assert f"5% value at risk in {hits} of 800 periods" in words(test)
    assert "passed all 4 tests. The traffic light is green." in words(test)
    ahead = words(test, losses=periods.losses + np.array([0, 5, 0, 0]))
    assert "forecasts were better than constant" in ahead

    low = words(test, value_at_risk=0.4 * periods.value_at_risk)
    assert "(number of hits;" in low
    assert "risk was understated" in low
    assert "light is red" in low
    high = words(test, value_at_risk=9 * periods.value_at_risk)
    assert "risk was overstated" in high
    assert "too few hits for 2 more" in high
    thin = words(test, expected_shortfall=periods.value_at_risk)
    assert "failed 1 of 4 tests (expected shortfall)" in thin
    assert "worse than constant, EWMA 0.94 and EWMA 0.99" in words(
        test, losses=periods.losses + np.array([5, 0, 0, 0])
    )
    assert "could not be tested" in words(test, value_at_risk=periods.value_at_risk * np.nan)


def test_the_files_hold_the_numbers(test, tmp_path):
    test.report(tmp_path / "new" / "folder", plots=False)
    folder, table = tmp_path / "new" / "folder", test.table

    def read(name):
        return pd.read_csv(folder / f"{name}.csv", index_col=0)

    np.testing.assert_allclose(read("table"), table)
    expected = kupiec_pof(table.portfolio_return, table.value_at_risk, 0.05).pval
    assert read("tests").loc["Number of hits", "pvalue"] == pytest.approx(expected)
    np.testing.assert_allclose(read("std_dev")["B"] ** 2, test.covariance[:, 1, 1])
    np.testing.assert_allclose(read("comparison")["loss"], read("losses").mean())
    annual = 100 * np.sqrt(252) * read("minimum_variance").std(ddof=0)
    np.testing.assert_allclose(read("comparison")["volatility"], annual)
    assert read("refits")["window_rows"].tolist() == [800, 1200]
    assert not Page(folder / "report.html").sources


def test_a_yellow_quarter_shows_though_each_calendar_year_is_green(test, tmp_path):
    limits = np.ones(800)
    new_year = test.table.index.searchsorted("2019-01-01")
    limits[new_year - 3 : new_year + 3] = -1  # Three hits in each of two years.
    periods = test._periods._replace(value_at_risk=limits)
    changed = replace(test, _periods=periods, _config=replace(test._config, level=0.01))
    assert "at worst yellow, with 6 at 2019-01-03" in " ".join(changed.summary().split())
    changed.report(tmp_path, plots=False)
    light = pd.read_csv(tmp_path / "traffic_light.csv")
    counts = pd.Series(limits < 0).rolling(250, min_periods=1).sum()
    assert light["hits"].tolist() == counts.tolist()
    assert light["zone"].tolist() == np.where(counts >= 5, "yellow", "green").tolist()
    assert '<td class="good">green</td>' in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("horizon", [1, 3])
def test_each_rolling_count_is_of_the_last_periods_that_do_not_overlap(horizon):
    hits = np.random.default_rng(0).random(900) < 0.05
    expected = [hits[i::-horizon][:250].sum() for i in range(900)]
    assert traffic_light(hits, 0.05, horizon)["hits"].tolist() == expected


def test_the_terms_of_positions_speak_of_money(tmp_path):
    run(PRICES[:400], start=380, positions={"a": 1e6}).report(tmp_path, plots=False)
    text = Page(tmp_path / "report.html").text
    assert "The money that the positions gained" in text
    assert "log returns" not in text


def test_the_page_needs_no_other_file_and_names_stay_text(tmp_path):
    prices = PRICES[:600].set_axis(ODD_NAMES, axis=1).rename_axis("@date")
    rolling = np.log(prices).diff().shift().rolling(100).cov()
    compare = dict.fromkeys(["<b>mine</b>", "+mine"], rolling)
    run(prices, compare=compare, weights=[0.3, 0.7], refit_every=300).report(tmp_path)
    page = Page(tmp_path / "report.html")
    assert len(page.sources) == 4
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert not page.tags & {"i", "b"}
    assert all(name in page.text for name in [*ODD_NAMES, *compare, "Verdict"])
    cells = set()
    for path in tmp_path.glob("*.csv"):
        cells.update(
            cell for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row
        )
    assert {"'=1+1", "'+mine", "'@date"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]
    assert not list(tmp_path.glob(".*"))


def test_the_plot_marks_the_hits(test):
    risk, losses, volatilities, correlations = test.plot().axes
    table = test.table
    hits = table[-table.portfolio_return > table.value_at_risk]
    np.testing.assert_array_equal(risk.lines[2].get_xdata(), hits.index)
    constant, model = test._periods.losses.sum(axis=0)[[1, 0]]
    assert losses.lines[0].get_ydata()[-1] == pytest.approx(constant - model)
    assert (len(volatilities.lines), len(correlations.lines)) == (2, 1)


def test_one_asset_has_no_portfolio_or_correlation():
    test = run(PRICES["A"][:600], refit_every=300)
    assert "minimum-variance" not in test.summary()
    assert len(test.plot().axes) == 3


def test_the_command_prints_the_verdict_and_writes_the_page(test, tmp_path, capsys):
    PRICES.to_csv(tmp_path / "prices.csv")
    options = ["--level", "0.05", "--refit-every", "400", "--no-plots", "--quiet"]
    for start in ("0.5", "800", f"{PRICES.index[800]:%Y-%m-%d}"):
        where = [str(tmp_path / "prices.csv"), "-o", str(tmp_path / start), "--start", start]
        assert command(["backtest", *where, *options]) == 0
        assert capsys.readouterr().out == f"{test.summary()}\n"
        assert "passed all 4 tests" in Page(tmp_path / start / "report.html").text


def test_the_command_takes_returns_and_refuses_bad_options(tmp_path, capsys):
    path = str(tmp_path / "returns.csv")
    np.log(PRICES[:600]).diff().dropna().to_csv(path)
    assert command(["backtest", path, "--weights", "1", "-1", "--horizon", "2", "--quiet"]) == 0
    assert "1 × A, -1 × B" in capsys.readouterr().out
    for options, message in [
        (["--window", "5"], "too short to fit"),
        (["--seasonal"], "needs dated prices"),
        (["-o", __file__], "Name a folder"),
    ]:
        assert command(["backtest", path, *options]) == 2
        assert message in capsys.readouterr().err
