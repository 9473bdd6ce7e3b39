"""Results show as tables in a notebook, in which users' names stay text."""

from html.parser import HTMLParser

import numpy as np
import pytest

import fastmucogarch as fm
from markets import daily

NAMES = ["<img src=x onerror=alert(1)>", "AT&T $a$ </table>"]


class Shown(HTMLParser):
    """The tags of a result's HTML, its text, and each table's rows by their first cell."""

    def __init__(self, result):
        super().__init__()
        self.tags, self.text, self.rows, self.in_cell = set(), "", [], False
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.in_cell = tag in ("th", "td")
        if tag == "tr":
            self.rows.append([])
        elif self.in_cell:
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self.in_cell = False

    def handle_data(self, data):
        self.text += data
        if self.in_cell:
            self.rows[-1][-1] += data

    def row(self, label):
        return next(row[1:] for row in self.rows if row[0] == label)


@pytest.fixture(scope="module")
def results():
    prices = daily(700).set_axis(NAMES, axis=1)
    prices.iloc[-30:-10, 0] = prices.iloc[-30, 0]  # For a warning that names the asset.
    fit = fm.fit_prices(prices)
    forecast = fit.filter().forecast(3)
    return {
        "fit": fit,
        "forecast": forecast,
        "risk": forecast.risk(positions=dict(zip(NAMES, [1e6, 4e5], strict=True)), n_paths=2000),
        "backtest": fm.backtest(prices, refit_every=400, progress=False),
    }


@pytest.mark.parametrize("kind", ["fit", "forecast", "risk", "backtest"])
def test_names_stay_text(results, kind):
    shown = Shown(results[kind])
    layout = {"div", "p", "strong", "pre", "table", "thead", "tbody", "tr", "th", "td"}
    assert "table" in shown.tags <= layout
    assert all(name in shown.text for name in NAMES)


def test_the_tables_hold_the_results_numbers(results):
    def number(cell):
        return float(cell.replace(",", ""))

    fit, forecast, risk, backtest = results.values()
    estimate, error, *_ = Shown(fit).row("decay[1]")
    expected = fit.params["decay[1]"], fit.std_err["decay[1]"]
    assert (number(estimate), number(error)) == pytest.approx(expected, rel=1e-3)
    assert fit.warnings[0] in Shown(fit).text
    std_devs = [number(cell) for cell in Shown(forecast).row("sum of 3")]
    assert std_devs == pytest.approx(np.sqrt(np.diag(forecast.total_covariance)), rel=1e-3)
    assert number(Shown(risk).row("1% value at risk")[0]) == pytest.approx(risk.value_at_risk, 1e-2)
    assert number(Shown(risk).row(NAMES[1])[0]) == pytest.approx(risk.contributions.iloc[1], 1e-2)
    loss = number(Shown(backtest).row("model")[0])
    assert loss == pytest.approx(backtest.table["loss"].mean(), abs=1e-3)


def test_a_long_forecast_of_many_assets_is_cut_short():
    model = fm.ComponentCOGARCH(np.eye(40), fm.Component(0.5, common=0.5))
    shown = Shown(model.filter(np.ones((2, 40))).forecast(500))
    assert len(shown.rows) < 110
    assert max(map(len, shown.rows)) < 15
    assert "sum of 500" in shown.rows[0]
