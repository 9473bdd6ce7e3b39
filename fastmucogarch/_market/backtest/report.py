"""The result of a backtest, with its summary, its figure and its report."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from ..._core import figures, html
from ..._core.files import PathLike
from ..._core.messages import counted, some
from ..._core.returns import read_only, times_of
from ..._core.text import Summary, summary, table_lines, wrapped
from ..prices.findings import Finding, describe
from ..risk.portfolio import show_money
from . import scores, verdicts
from .schedule import BacktestConfig, show_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: All that a report may write into its folder.
FILES: tuple[str, ...] = (
    "report.html", "risk.png", "losses.png", "covariances.png", "table.csv", "tests.csv",
    "comparison.csv", "losses.csv", "minimum_variance.csv", "std_dev.csv", "refits.csv",
    "screen.csv", "traffic_light.csv", "traffic_light.png",
)  # fmt: skip
_MOST_NAMED = 30
_RISK_HEADING = "Value at risk and expected shortfall (a p-value under 0.05 fails)"
#: The colour of each result on the page.
_TONES = {
    **dict.fromkeys((verdicts.PASSED, verdicts.BETTER, "green"), "good"),
    **dict.fromkeys((verdicts.FAILED, verdicts.WORSE, "red"), "bad"),
    "yellow": "doubtful",
}
_FIGURES = {
    "risk": "The portfolio's returns and their value at risk",
    "traffic_light": "The traffic light after each period",
    "losses": "When the model gained or lost against the others",
    "covariances": "The model's volatilities and correlations",
}
_PORTFOLIO_TERMS = {
    "return": "The weighted sum of the assets' log returns.",
    "gain": "The money that the positions gained, or lost if it is negative. Each period starts "
    "with the same positions. The value at risk and the expected shortfall are in money too.",
}
_NO_PRICE = "A holding with no price counts as unchanged until it trades again."
_TERMS = {
    "Value at risk": "The loss that should be exceeded in only the stated share of the periods. "
    "A period in which it was exceeded is a hit.",
    "Expected shortfall": "The mean loss, given that the value at risk is exceeded.",
    "p-value": "The chance of a result as extreme as this one if the forecasts were right, or if "
    "two forecasts were equally good. Under 0.05 fails, so even correct forecasts fail each test "
    "up to one time in twenty. With few hits, a pass is weak evidence.",
    "Traffic light": "The Basel Committee's zones for the hits in 250 periods. At the 1% level, up "
    "to 4 is green, 5 to 9 yellow, and 10 or more red.",
    "Covariance loss": "The mean of log det H + g′H⁻¹g, for the forecast H of the return g less "
    "its mean. The true covariance has the lowest loss on average. Only differences matter.",
    "Minimum variance": "In each period, the portfolio with the least forecast variance whose "
    "weights add up to 1. Short positions are allowed, and trading is free.",
    "Benchmarks": "“constant” is the sample covariance of each fit's window. “EWMA” is the moving "
    "average of the returns' products with the stated decay. Both have the model's means, its "
    "lead-lag terms and its seasonal factors.",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Backtest:
    """Forecasts that were made from the past alone, beside what followed. `backtest` makes it.

    Examples
    --------
    >>> returns = fm.presets.example1().simulate(1500, seed=0).returns
    >>> test = fm.backtest(returns, kind="returns", refit_every=1000, progress=False)
    >>> test.covariance.shape
    (750, 2, 2)
    >>> "Verdict" in test.summary()
    True
    """

    _config: BacktestConfig
    _periods: scores.Periods
    _forecasters: tuple[str, ...]  # The name of each column of the scores, the model first.
    _refits: pd.DataFrame  # A row for each refit, by the time of its first forecast.
    _steps_per_year: float | None  # By the last fit's calendar; None for returns.
    _warnings: tuple[str, ...]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each period, labelled by its end.

        In `portfolio_return`, a holding with no price counts as unchanged, and its whole move falls
        in the period in which it trades again. With positions, it and the risk are in money.
        `value_at_risk` and `expected_shortfall` count a loss as positive. `loss` scores the
        covariance forecast H: it is log det H + g'H⁻¹g, for the returns g less their means.
        """
        return self._table()

    @property
    def covariance(self) -> Floats:
        """The forecast covariance of the assets' returns over each period of `table`, (n, d, d)."""
        return read_only(self._periods.covariance)

    def summary(self) -> Summary:
        """Return the verdict and the tests behind it, as text."""
        sections = [["Verdict", *(line for text in self._verdict for line in wrapped(text, "  "))]]
        for heading, cells in self._cells().items():
            sections.append([heading, *table_lines(cells, ("check", "test", "forecast", "result"))])
            if heading == _RISK_HEADING:
                sections.append([line for text in self._findings for line in wrapped(text, "  - ")])
        return summary(self._title, self._facts(), sections, self._warnings)

    def plot(self) -> "Figure":
        """Draw the risk with its hits, the cumulated losses, volatilities and correlations.

        Needs the `plot` extra.
        """
        return self._figure(["risk", "losses", "covariances"])

    def report(self, folder: PathLike, *, plots: bool = True) -> None:
        """Write CSV and PNG files to a folder, and `report.html`, which needs none of them.

        With `plots=False` there are no figures, and Matplotlib is not needed.
        """
        if plots:
            figures.require_matplotlib()
        folder = report_folder(folder)
        for name, table in self._csv_tables().items():
            html.write_csv(table, folder / f"{name}.csv")

        verdict = html.html_list(self._verdict)
        sections = [f'<section class="verdict">\n<h2>Verdict</h2>\n{verdict}\n</section>']
        sections.append(html.html_facts(self._facts()))
        if self._warnings:
            sections += ["<h2>Warnings</h2>", html.html_list(self._warnings)]
        sections.append("<h2>Tests</h2>")
        for heading, cells in self._cells().items():
            sections.append(_coloured(html.html_table(heading, cells.set_index(cells.columns[0]))))
            if heading == _RISK_HEADING:
                sections.append(html.html_list(self._findings))
        if plots:
            sections.append("<h2>Figures</h2>")
            for topic, title in _FIGURES.items():
                path = folder / f"{topic}.png"
                sections.append(html.html_image(self._figure([topic]), path, title))
        terms = {f"Portfolio {self._outcome}": f"{_PORTFOLIO_TERMS[self._outcome]} {_NO_PRICE}"}
        sections += ["<h2>Terms</h2>", html.html_facts(terms | _TERMS)]
        lead = "Each forecast, and the fit behind it, used only the data before its period."
        html.write_html(folder / "report.html", self._title, lead, sections)

    def _repr_html_(self) -> str:
        tables = {name: cells.set_index(cells.columns[0]) for name, cells in self._cells().items()}
        facts = self._facts() | {"Verdict": " ".join([*self._verdict, *self._findings])}
        return html.notebook_html(self._title, facts, tables, self._warnings)

    def __str__(self) -> str:
        return str(self.summary())

    def __repr__(self) -> str:
        config, hits = self._config, self._periods.hits
        return (
            f"<Backtest: {config.method.name}, {len(config.history.names)} assets, "
            f"{len(hits):,} periods, {hits.sum():,} hits at {config.level:g}>"
        )

    # The tests.

    @cached_property
    def _index(self) -> pd.Index:
        """The end of each period."""
        index = self._config.history.index[self._periods.ends]
        if index.names == [None]:
            return index.rename("row" if index.dtype.kind in "iu" else "time")
        return index

    @property
    def _judged(self) -> np.ndarray:
        """Whether each period has a value at risk: all do, unless the forecasts overflowed."""
        return np.isfinite(self._periods.value_at_risk)

    @property
    def _volatility_scale(self) -> tuple[float, str]:
        """What turns a period's standard deviation into a volatility, and that one's unit."""
        if self._steps_per_year is None:
            return 1.0, "per period"
        return 100 * float(np.sqrt(self._steps_per_year / self._config.horizon)), "% a year"

    @cached_property
    def _light(self) -> pd.DataFrame:
        config, hits = self._config, self._periods.hits[self._judged]
        light = scores.traffic_light(hits, config.level, config.horizon)
        return light.set_axis(self._index[self._judged])

    @cached_property
    def _checks(self) -> list[verdicts.Check]:
        config, judged = self._config, self._periods.take(self._judged)
        return verdicts.risk_checks(judged, self._light, config.level, config.horizon)

    @cached_property
    def _comparison(self) -> pd.DataFrame:
        scale, _ = self._volatility_scale
        return verdicts.comparison(self._periods, self._forecasters, self._config.horizon, scale)

    # What the summary, the notebook and the report show.

    @property
    def _title(self) -> str:
        return f"Backtest: {self._config.method.title}"

    @property
    def _outcome(self) -> str:
        return "gain" if self._config.portfolio.in_money else "return"

    @property
    def _measures(self) -> dict[str, str]:
        """The heading of each comparison. One asset has no portfolio to choose."""
        headings = {"loss": "Covariance loss (lower is better)"}
        if len(self._config.history.names) > 1:
            _, unit = self._volatility_scale
            headings["volatility"] = f"Volatility of the minimum-variance portfolio ({unit})"
        return headings

    @property
    def _verdict(self) -> list[str]:
        ranks = (verdicts.covariance_verdict(self._comparison, each) for each in self._measures)
        return [verdicts.risk_verdict(self._checks), *ranks]

    @property
    def _findings(self) -> list[str]:
        return [check.finding for check in self._checks if check.finding]

    def _cells(self) -> dict[str, pd.DataFrame]:
        """Return the tests as tables of text, by their headings."""
        tables = {_RISK_HEADING: verdicts.check_cells(self._checks)} if self._checks else {}
        for measure, heading in self._measures.items():
            tables[heading] = verdicts.comparison_cells(self._comparison, measure)
        return tables

    def _facts(self) -> dict[str, str]:
        """Return what was tested, by label."""
        config, names, index = self._config, self._config.history.names, self._index
        amounts, in_money, is_default = config.portfolio
        if is_default:
            portfolio = "equal weights"
        else:
            held = [(name, x) for name, x in zip(names, amounts, strict=True) if x]
            terms = (f"{show_money(x)} in {n}" if in_money else f"{x:.4g} × {n}" for n, x in held)
            portfolio = some(terms, _MOST_NAMED, str)
        if config.with_drift:
            portfolio += "; its risk includes the drift"
        periods = (
            f"{len(index):,} of {counted(config.horizon, 'step')}, ending from "
            f"{show_label(index[0])} to {show_label(index[-1])}"
        )
        if config.horizon > 1:
            periods += "; they overlap, and the tests allow for that"
        findings = config.history.findings
        window = "all earlier rows" if config.window is None else f"the last {config.window:,} rows"
        failed = int((self._refits["status"] == "failed").sum())
        fits = f"{len(self._refits):,}, every {counted(config.refit_every, 'row')}, on {window}"
        return {
            "Assets": f"{len(names)}: {some(names, _MOST_NAMED, str)}",
            **({"Screen": " ".join(describe(findings))} if findings else {}),
            "Portfolio": portfolio,
            "Periods": periods,
            "Fits": f"{fits}; {f'{failed:,}' if failed else 'none'} failed",
        }

    def _table(self) -> pd.DataFrame:
        names = "portfolio_return", "value_at_risk", "expected_shortfall"
        columns = {name: getattr(self._periods, name) for name in names}
        return pd.DataFrame({**columns, "loss": self._periods.losses[:, 0]}, self._index, copy=True)

    def _csv_tables(self) -> dict[str, pd.DataFrame]:
        periods, history, index = self._periods, self._config.history, self._index
        variances = np.diagonal(periods.covariance, axis1=1, axis2=2)
        tables = {
            "table": self._table(),  # A user may have changed `table`.
            "tests": pd.DataFrame(self._checks, columns=verdicts.Check._fields),
            "traffic_light": self._light,
            "comparison": self._comparison,
            "losses": pd.DataFrame(periods.losses, index, self._forecasters),
            "minimum_variance": pd.DataFrame(periods.minimum_variance, index, self._forecasters),
            "std_dev": pd.DataFrame(np.sqrt(variances), index, history.names),
            "refits": self._refits,
        }
        if history.findings:
            tables["screen"] = pd.DataFrame(history.findings, columns=Finding._fields)
        return tables

    def _figure(self, topics: Sequence[str]) -> "Figure":
        """Draw some of `_FIGURES` one above the other. Correlations take a panel of their own."""
        periods, names, times = self._periods, self._config.history.names, times_of(self._index)
        rows = len(topics) + ("covariances" in topics and len(names) > 1)
        figure, panels = figures.stacked_panels(rows, 10, 2.3 + 0.9 / rows)
        for panel in panels:
            panel.margins(x=0.005)
        if times is None:
            x = periods.ends
            panels[-1].set_xlabel("row")
        else:
            x = times.tz_localize(None).to_numpy()
            figures.label_with_dates(panels[-1])
        for row, topic in enumerate(topics):
            if topic == "risk":
                self._draw_risk(panels[row], x)
            elif topic == "traffic_light":
                _draw_light(panels[row], x[self._judged], self._light)
            elif topic == "losses":
                _draw_losses(panels[row], x, periods.losses, self._forecasters)
            else:
                scale, unit = self._volatility_scale
                figures.draw_covariances(panels[row:], x, periods.covariance, names, scale)
                panels[row].set_ylabel(f"volatility, {unit}")
        return figure

    def _draw_risk(self, panel: Any, x: Any) -> None:
        """Draw the portfolio's returns over minus its value at risk, and mark the hits."""
        scale, unit = (1, "") if self._steps_per_year is None else (100, ", %")
        if self._config.portfolio.in_money:
            scale, unit = 1, ", in money"
        returns, hits = scale * self._periods.portfolio_return, self._periods.hits
        lines = panel.plot(x, returns, ".", markersize=1.8, color="0.55")
        lines += panel.plot(x, -scale * self._periods.value_at_risk, lw=0.7, color=figures.BLUE)
        lines += panel.plot(x[hits], returns[hits], "v", markersize=4, color=figures.RED)
        limit = f"{verdicts.percent(self._config.level)} value at risk"
        figures.add_legend(panel, lines, [self._outcome, limit, f"hits ({hits.sum():,})"])
        panel.set_ylabel(f"portfolio {self._outcome}{unit}")


def report_folder(path: PathLike) -> Path:
    """Return the folder for a report, made if need be."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise ValueError(f"Cannot write a report in {path}: it is a file. Name a folder.") from None
    return folder


def _coloured(table: str) -> str:
    for text, tone in _TONES.items():
        table = table.replace(f"<td>{text}</td>", f'<td class="{tone}">{text}</td>')
    return table


def _draw_light(panel: Any, x: Any, light: pd.DataFrame) -> None:
    """Draw the rolling count of hits, filled in the colour of its zone."""
    for zone, colour in {"green": "#5aa469", "yellow": "#f0c330", "red": figures.RED}.items():
        heights = light["hits"].where(light["zone"] == zone, 0)
        panel.fill_between(x, heights, step="post", color=colour, linewidth=0)
    panel.yaxis.get_major_locator().set_params(integer=True)
    panel.set(ylabel=f"hits in the last {scores.BASEL_PERIODS} periods", ylim=(0, None))


def _draw_losses(panel: Any, x: Any, losses: Floats, names: Sequence[str]) -> None:
    """Draw the running sums of the other forecasts' losses less the model's, which comes first."""
    with np.errstate(invalid="ignore"):  # Both losses may be infinite.
        excess = losses[:, 1:] - losses[:, :1]
    totals = np.cumsum(np.where(np.isfinite(excess), excess, 0.0), axis=0)
    figures.add_legend(panel, panel.plot(x, totals, linewidth=1.2), names[1:])
    panel.axhline(0, color="0.3", linewidth=0.6)
    panel.set_ylabel("cumulated loss less the model's\n(rising: the model is better)")
