import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import fastmucogarch as fm
from fastmucogarch._cli.main import run

HOSTILE = ["=1+1<script>$\\bad{$", "_b$"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def drawn_labels(figure):
    figure.canvas.draw()
    legends = [*figure.legends, *filter(None, (panel.get_legend() for panel in figure.axes))]
    texts = [text.get_text() for legend in legends for text in legend.get_texts()]
    return texts + [panel.get_title() for panel in figure.axes]


def test_the_papers_study_writes_a_self_contained_report(tmp_path, capsys):
    options = ["--sizes", "1000", "--lags", "2", "--replications", "3", "--start", "truth"]
    assert run(["study", "--paper", "--quiet", "-o", str(tmp_path), *options]) == 0
    page = (tmp_path / "report.html").read_text()
    assert set(re.findall(r'(?:src|href)="(.{10})', page)) == {"data:image"}
    assert page.count("<img") == len(list(tmp_path.glob("*/*.png"))) == 1 + 1 + 4
    table = pd.read_csv(tmp_path / "comparison.csv", index_col=[0, 1, 2])
    ours = pd.read_csv(tmp_path / "sap_siemens/std.csv", index_col=0)
    assert table.loc["std", "fullCOV", "here"].equals(ours.loc["fullCOV"][2:])
    assert table.loc["std", "fullCOV", "paper"]["C[2,2]"] == 1.137
    assert "diagCOV" in capsys.readouterr().out


def test_labels_stay_text_in_pages_and_spreadsheets(tmp_path):
    model, labels = fm.MUCOGARCH(0.7, -2, 1), dict.fromkeys(HOSTILE, "gmm")
    study = fm.study(model, sizes=[500, 900], estimators=labels, replications=2, seed=0)
    study.report(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    for name in ("replications", "bias"):
        assert set(pd.read_csv(tmp_path / f"{name}.csv").estimator) == {
            f"'{HOSTILE[0]}",
            HOSTILE[1],
        }
    assert f"{HOSTILE[1]}, 10 lags" in drawn_labels(study.plot())


def test_qq_plots_mark_failed_fits():
    study = fm.study(fm.MUCOGARCH(0.7, -2, 1), sizes=5000, replications=5, seed=0)
    study.replications["converged"] = study.replications.replication != 3
    marked = next(line for line in study.plot_qq().axes[0].lines if line.get_marker() == "x")
    assert marked.get_ydata().tolist() == [
        study.replications.query("replication == 3").estimate.iloc[0]
    ]


def test_a_fit_is_drawn_against_the_sample(returns):
    result = fm.fit(pd.DataFrame(returns, columns=HOSTILE))
    figure = result.plot()
    assert f"Returns of {HOSTILE[0]}" in drawn_labels(figure)
    sample, fitted = (line.get_ydata() for line in figure.axes[4].lines[:2])
    assert np.array_equal(sample, fm.sample_moments(returns).acov[:, 3, 0])
    assert np.array_equal(fitted, result.model.moments().acov[:, 3, 0])


def test_paths_and_forecasts_are_drawn(example, returns):
    path = example.simulate(100, seed=0, volatility=True)
    np.testing.assert_allclose(
        path.plot().axes[1].lines[1].get_ydata() ** 2, path.volatility[:, 1, 1]
    )
    filtered = example.filter(pd.DataFrame(returns[:100], columns=HOSTILE))
    figure = filtered.plot(horizon=5)
    assert set(HOSTILE) <= set(drawn_labels(figure))
    np.testing.assert_allclose(
        figure.axes[1].lines[1].get_ydata(), filtered.forecast(5).correlation[:, 0, 1]
    )
