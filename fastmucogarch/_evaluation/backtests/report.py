"""A backtest as CSV files, PNG files, and one HTML page that holds all a reader needs."""

from html import escape
from pathlib import Path

import pandas as pd

from ..._runtime.files import PathLike
from ..pages import html_cells, html_facts, html_image, html_list, write_csv, write_html
from . import figures, wording
from .findings import BETTER, FAILED, PASSED, WORSE, Check, by_year, comparison, risk_checks
from .record import Record
from .schedule import show_label

_WORST_SHOWN, _FAILURES_SHOWN, _YEARS_A_ROW = 5, 20, 12
#: The colour of each result on the page.
_TONES = {
    **dict.fromkeys((PASSED, BETTER, "green"), "good"),
    **dict.fromkeys((FAILED, WORSE, "red"), "bad"),
    "yellow": "doubtful",
}
_TERMS = {
    "Value at risk": "The loss that should be exceeded in only the stated share of the periods. "
    "A period in which it was exceeded is a hit. The portfolio's return is the weighted sum of "
    "the assets' log returns.",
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
    "average of the returns' products with the stated decay. Both have the model's means and "
    "seasonal factors.",
}


def report_folder(path: PathLike) -> Path:
    """Return the folder for a report, made if need be."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise ValueError(f"Cannot write a report in {path}: it is a file. Name a folder.") from None
    return folder


def write_report(record: Record, folder: Path, plots: bool) -> None:
    """Write the tables and the figures, and last the page."""
    checks, table, years = risk_checks(record), comparison(record), by_year(record)
    _write_tables(record, checks, table, folder)
    panels = figures.panels(record)

    def image(topic: str, title: str) -> list[str]:
        if not plots:
            return []
        figure = figures.figure(record, getattr(panels, topic))
        return [html_image(figure, folder / f"{topic}.png", title)]

    verdict = html_list(wording.verdicts(record, checks, table))
    sections = [f'<section class="verdict">\n<h2>Verdict</h2>\n{verdict}\n</section>']
    sections.append(html_facts(wording.facts(record)))
    if record.warnings:
        sections += ["<h2>Warnings</h2>", html_list(record.warnings)]
    if checks:
        sections += ["<h2>Value at risk and expected shortfall</h2>", *_risk(checks)]
        sections += image("risk", "The portfolio's returns and their value at risk")
        sections += _worst_hits(record) + _years(years)
    sections.append("<h2>Covariance forecasts</h2>")
    for heading, cells in wording.comparison_cells(record, table).items():
        sections += [f"<h3>{escape(heading)}</h3>", html_cells(cells, _TONES)]
    sections += image("losses", "When the model gained or lost against the others")
    sections += image("covariances", "The model's volatilities and correlations")
    sections += [*_failures(record), "<h2>Terms</h2>", html_facts(_TERMS)]
    lead = "Each forecast, and the fit behind it, used only the data before its period."
    write_html(folder / "report.html", wording.title(record), lead, sections)


def _write_tables(record: Record, checks: list[Check], table: pd.DataFrame, folder: Path) -> None:
    periods, names = record.periods, list(record.plan.history.names)
    tables = {
        "table": record.table(),
        "tests": pd.DataFrame(checks, columns=Check._fields),
        "comparison": table,
        "losses": record.by_forecaster(periods.losses),
        "minimum_variance": record.by_forecaster(periods.minimum_variance),
        "std_dev": pd.DataFrame(figures.standard_deviations(record), record.index, names),
        "refits": record.refits,
    }
    for name, each in tables.items():
        write_csv(each, folder / f"{name}.csv")


def _risk(checks: list[Check]) -> list[str]:
    findings = [check.finding for check in checks if check.finding]
    return [html_cells(wording.check_cells(checks), _TONES), html_list(findings)]


def _worst_hits(record: Record) -> list[str]:
    hits = record.table()[record.hits]
    if hits.empty:
        return []
    hits["ratio"] = -hits["portfolio_return"] / hits["value_at_risk"]
    worst = hits.nlargest(_WORST_SHOWN, "ratio")
    amount = ("{:.4g}" if record.steps_per_year is None else "{:.2%}").format
    cells = {
        "period ending": [show_label(label) for label in worst.index],
        "loss": [amount(-value) for value in worst["portfolio_return"]],
        "value at risk": [amount(value) for value in worst["value_at_risk"]],
        "expected shortfall": [amount(value) for value in worst["expected_shortfall"]],
        "loss over value at risk": [f"{value:.2f}" for value in worst["ratio"]],
    }
    return ["<h3>The hits that went furthest</h3>", html_cells(pd.DataFrame(cells), {})]


def _years(years: pd.DataFrame | None) -> list[str]:
    if years is None or len(years) < 2:
        return []
    tables = ["<h3>Year by year</h3>"]
    for first in range(0, len(years), _YEARS_A_ROW):
        part = years.iloc[first : first + _YEARS_A_ROW].round(1).astype(str)
        tables.append(html_cells(part.T.rename(columns=str).reset_index(names="year"), _TONES))
    return tables


def _failures(record: Record) -> list[str]:
    messages = record.refits.loc[record.refits["status"] == FAILED, "message"]
    if messages.empty:
        return []
    lines = [
        f"{show_label(time)}: {text}" for time, text in messages.iloc[:_FAILURES_SHOWN].items()
    ]
    if len(messages) > _FAILURES_SHOWN:
        lines.append(f"{len(messages) - _FAILURES_SHOWN:,} more are in refits.csv.")
    return ["<h2>Fits that failed</h2>", html_list(lines)]
