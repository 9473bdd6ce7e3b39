"""A backtest's verdicts, tables and figures."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from .._data.returns import times_of
from .._estimators.fit import METHODS
from .._render.figures import draw_losses, draw_many, draw_risk, stacked
from .._render.html import html_cells, html_facts, html_image, html_list, write_csv, write_html
from .._runtime.files import PathLike
from .._runtime.messages import counted, printable
from . import scores as tests
from .backtest import Record
from .backtest_schedule import show_label
from .scores import diebold_mariano

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# A backtest's tests, each with its result in plain words.


SIGNIFICANCE = 0.05
PASSED, FAILED, UNTESTED = "passed", "failed", "not tested"
BETTER, WORSE, LEVEL = "model better", "model worse", "no clear difference"


class Check(NamedTuple):
    """One test of the portfolio's risk."""

    name: str
    test: str
    statistic: float
    pvalue: float
    result: str
    finding: str


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _result(outcome: tests.Outcome) -> str:
    if np.isnan(outcome.pvalue):
        return UNTESTED
    return FAILED if outcome.pvalue < SIGNIFICANCE else PASSED


def risk_checks(record: Record) -> list[Check]:
    """Test the value at risk and the expected shortfall; no tests if no period can be judged."""
    if not record.judged.any():
        return []
    hits, level, horizon = record.hits[record.judged], record.plan.level, record.plan.horizon
    ratios = (-record.portfolio_return / record.periods.expected_shortfall)[record.hits]
    joint = tests.conditional_coverage(hits, level, horizon)
    return [
        _frequency(hits, level, horizon),
        _clustering(hits, level, horizon),
        Check("Both together", "Christoffersen", *joint, _result(joint), ""),
        _shortfall(hits, ratios, horizon),
        _light(hits, level, horizon),
    ]


def _frequency(hits: tests.Hits, level: float, horizon: int) -> Check:
    outcome = tests.kupiec(hits, level, horizon)
    finding = (
        f"The loss exceeded the {percent(level)} value at risk in {hits.sum():,} of "
        f"{counted(len(hits), 'period')} ({percent(hits.mean())}), against "
        f"{level * len(hits):,.1f} expected"
    )
    if _result(outcome) == PASSED:
        finding += ": within chance."
    elif hits.mean() > level:
        finding += ": too often, so the risk was understated."
    else:
        finding += ": too seldom, so the risk was overstated."
    return Check("Number of hits", "Kupiec", *outcome, _result(outcome), finding)


def _clustering(hits: tests.Hits, level: float, horizon: int) -> Check:
    outcome = tests.independence(hits, level, horizon)
    after = hits[horizon:][hits[:-horizon]]
    if not len(after):
        finding = "No period followed a hit, so clustering cannot be judged."
        return Check("Independence of hits", "Christoffersen", *outcome, UNTESTED, finding)
    finding = f"{after.sum():,} of {counted(len(after), 'hit')} had another in the period after"
    if _result(outcome) == PASSED:
        finding += ": within chance."
    elif after.mean() > hits.mean():
        finding += ": hits come in clusters, so the forecasts rise too slowly after a loss."
    else:
        finding += ": too few, so the forecasts rise too far after a loss."
    return Check("Independence of hits", "Christoffersen", *outcome, _result(outcome), finding)


def _shortfall(hits: tests.Hits, ratios: Floats, horizon: int) -> Check:
    outcome, finding = tests.shortfall(hits, ratios, horizon), "There was no hit to judge it by."
    if len(ratios):
        endings = {
            PASSED: "no more than chance allows" if ratios.mean() > 1 else "it was large enough",
            FAILED: "the worst losses were understated",
            UNTESTED: f"a test takes {tests.FEWEST_EPISODES} separate hits",
        }
        finding = (
            f"The losses beyond the value at risk averaged {ratios.mean():.2f} times the expected "
            f"shortfall: {endings[_result(outcome)]}."
        )
    return Check("Expected shortfall", "McNeil-Frey", *outcome, _result(outcome), finding)


def _light(hits: tests.Hits, level: float, horizon: int) -> Check:
    light = tests.traffic_light(hits, level, horizon)
    finding = (
        f"The traffic light is {light.zone}, with {counted(light.hits, 'hit')} in the last "
        f"{counted(light.periods, 'period')}{' that do not overlap' if horizon > 1 else ''}."
    )
    return Check("Traffic light", "Basel", light.hits, np.nan, light.zone, finding)


def comparison(record: Record) -> pd.DataFrame:
    """Return each forecaster's mean loss and minimum-variance volatility, tested against the model.

    Every row is over the same periods: those that all the forecasters have a score for.
    """
    periods, horizon = record.periods, record.plan.horizon
    losses = periods.losses[~np.isnan(periods.losses).any(axis=1)]
    # A forecaster that is singular has no portfolio, and an infinite loss.
    singular = np.isinf(losses).any(axis=0)
    gains = periods.minimum_variance[~np.isnan(periods.losses).any(axis=1)]
    if not len(losses):
        losses = gains = np.full((1, len(record.forecasters)), np.nan)
    squares = np.where(singular, np.nan, (gains - gains.mean(axis=0)) ** 2)
    volatilities = record.volatility_scale[0] * np.sqrt(squares.mean(axis=0))
    rows = [{"loss": losses[:, 0].mean(), "volatility": volatilities[0]}]
    for other in range(1, len(record.forecasters)):
        with np.errstate(invalid="ignore"):  # Both losses may be infinite.
            excess = losses[:, other] - losses[:, 0]
            row = {"loss": losses[:, other].mean(), "loss_less_model": excess.mean()}
        row |= _tested("loss", excess, horizon)
        row |= {"volatility": volatilities[other]}
        rows.append(row | _tested("volatility", squares[:, other] - squares[:, 0], horizon))
    names = pd.Index(record.forecasters, name="forecast")
    return pd.DataFrame(rows, names)[list(rows[-1])]


def _tested(measure: str, excess: Floats, horizon: int) -> dict[str, float | str]:
    statistic, pvalue = diebold_mariano(excess, horizon)
    if np.isnan(pvalue):
        result = UNTESTED
    else:
        result = LEVEL if pvalue >= SIGNIFICANCE else BETTER if statistic > 0 else WORSE
    return {
        f"{measure}_statistic": statistic,
        f"{measure}_pvalue": pvalue,
        f"{measure}_result": result,
    }


def by_year(record: Record) -> pd.DataFrame | None:
    """Return each calendar year's hits, with the zone of its last 250 periods; None if undated."""
    times, plan = times_of(record.index), record.plan
    if times is None or not record.judged.any():
        return None
    hits = pd.Series(record.hits, times.year)[record.judged]
    rows = {
        year: {
            "periods": len(some),
            "hits": int(some.sum()),
            "expected": plan.level * len(some),
            "zone": tests.traffic_light(some.to_numpy(), plan.level, plan.horizon).zone,
        }
        for year, some in hits.groupby(level=0)
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")


# A backtest in words: the parts that its summary and its page share, and the summary.


_WIDTH = 88
_MOST_NAMED = 30


def title(record: Record) -> str:
    return f"Backtest: {METHODS[record.plan.method].title}"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _first_few(words: Sequence[str]) -> str:
    return ", ".join(words[:_MOST_NAMED]) + (", …" if len(words) > _MOST_NAMED else "")


def facts(record: Record) -> dict[str, str]:
    """Return what was tested, by label."""
    plan, names, index = record.plan, record.plan.history.names, record.index
    if (plan.weights == 1 / len(names)).all():
        portfolio = "equal weights"
    else:
        held = zip(names, plan.weights, strict=True)
        portfolio = _first_few([f"{weight:.4g} × {name}" for name, weight in held if weight])
    periods = (
        f"{len(index):,} of {counted(plan.horizon, 'step')}, ending from {show_label(index[0])} "
        f"to {show_label(index[-1])}"
    )
    if plan.horizon > 1:
        periods += "; they overlap, and the tests allow for that"
    if lacking := int(np.isnan(record.portfolio_return).sum()):
        periods += f"; {lacking:,} lack a price at one end, and so a portfolio return"
    window = "all earlier rows" if plan.window is None else f"the last {plan.window:,} rows"
    failed = int((record.refits["status"] == FAILED).sum())
    fits = f"{len(record.refits):,}, every {counted(plan.refit_every, 'row')}, on {window}"
    return {
        "Assets": f"{len(names)}: {_first_few(names)}",
        "Portfolio": portfolio,
        "Periods": periods,
        "Fits": f"{fits}; {f'{failed:,}' if failed else 'none'} failed",
    }


def risk_verdict(checks: Sequence[Check]) -> str:
    """Return a sentence that says which tests of the risk passed."""
    if not checks:
        return (
            "The risk could not be tested: no period has a price of every asset held at both its "
            "ends. Give the assets with few prices a weight of 0, or use longer steps."
        )
    *tests, light = checks
    passed = [check for check in tests if check.result == PASSED]
    failed = [check.name.lower() for check in tests if check.result == FAILED]
    made = len(passed) + len(failed)
    if failed:
        verdict = f"The risk forecasts failed {len(failed)} of {counted(made, 'test')}"
        verdict += f" ({'; '.join(failed)})"
    else:
        verdict = f"The risk forecasts passed {f'all {made} tests' if made > 1 else 'one test'}"
    if made < len(tests):
        verdict += f", with too few hits for {len(tests) - made} more"
    return f"{verdict}. The traffic light is {light.result}."


def covariance_verdict(table: pd.DataFrame, measure: str) -> str:
    """Return a sentence that ranks the model among the others, by "loss" or "volatility"."""
    subject, better, worse = {
        "loss": ("The model's covariance forecasts were", "better than", "worse than"),
        "volatility": ("Its minimum-variance portfolio was", "calmer than", "more volatile than"),
    }[measure]
    phrases = {
        BETTER: better,
        LEVEL: "not clearly different from",
        WORSE: worse,
        UNTESTED: "not tested against",
    }
    results = table[f"{measure}_result"]
    groups = {phrase: list(results.index[results == key]) for key, phrase in phrases.items()}
    parts = [f"{phrase} {_listed(names)}" for phrase, names in groups.items() if names]
    return f"{subject} {'; '.join(parts)}."


def verdicts(record: Record, checks: Sequence[Check], table: pd.DataFrame) -> list[str]:
    """Return the whole verdict. One asset has no portfolio to choose."""
    measures = ("loss", "volatility") if len(record.plan.weights) > 1 else ("loss",)
    return [risk_verdict(checks), *(covariance_verdict(table, each) for each in measures)]


def _number(value: float, form: str) -> str:
    return "" if np.isnan(value) else format(value, form)


def _pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else _number(value, ".3f")


def check_cells(checks: Sequence[Check]) -> pd.DataFrame:
    """Return the tests of the risk as text."""
    rows = [
        (
            check.name,
            check.test,
            _number(check.statistic, "d" if isinstance(check.statistic, int) else ".2f"),
            _pvalue(check.pvalue),
            check.result,
        )
        for check in checks
    ]
    return pd.DataFrame(rows, columns=["check", "test", "statistic", "p-value", "result"])


def comparison_cells(record: Record, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return a table of text for each measure, by its heading."""

    def cells(measure: str, numbers: dict[str, pd.Series]) -> pd.DataFrame:
        tested = {
            "Diebold-Mariano": table[f"{measure}_statistic"].map(lambda x: _number(x, ".2f")),
            "p-value": table[f"{measure}_pvalue"].map(_pvalue),
            "result": table[f"{measure}_result"].fillna(""),
        }
        return pd.DataFrame(numbers | tested).reset_index()

    loss = {
        "loss": table["loss"].map(lambda x: _number(x, ".3f")),
        "less model": table["loss_less_model"].map(lambda x: _number(x, "+.3f")),
    }
    tables = {"Covariance loss (lower is better)": cells("loss", loss)}
    if len(record.plan.weights) > 1:
        volatility = {"volatility": table["volatility"].map(lambda x: _number(x, "#.4g"))}
        heading = f"Volatility of the minimum-variance portfolio ({record.volatility_scale[1]})"
        tables[heading] = cells("volatility", volatility)
    return tables


def _lines(cells: pd.DataFrame) -> list[str]:
    """Lay out a table with words to the left and numbers to the right."""
    columns = []
    for heading, column in cells.items():
        texts = [heading, *column]
        align = str.ljust if heading in ("check", "test", "forecast", "result") else str.rjust
        columns.append([align(text, max(map(len, texts))) for text in texts])
    return ["  " + "   ".join(row).rstrip() for row in zip(*columns, strict=True)]


def summary_text(record: Record) -> str:
    """Return what was tested, the verdict, and the tests behind it."""

    def wrapped(text: str, label: str) -> list[str]:
        indent = " " * len(label)
        return textwrap.wrap(text, _WIDTH, initial_indent=label, subsequent_indent=indent)

    checks, table = risk_checks(record), comparison(record)
    lines = [title(record), "=" * _WIDTH]
    for label, fact in facts(record).items():
        lines += wrapped(fact, f"{label:<11}")
    lines += ["", "Verdict"]
    for sentence in verdicts(record, checks, table):
        lines += wrapped(sentence, "  ")
    if checks:
        lines += ["", "Value at risk and expected shortfall (a p-value under 0.05 fails)"]
        lines += [*_lines(check_cells(checks)), ""]
        for check in checks:
            lines += wrapped(check.finding, "  - ")
    for heading, cells in comparison_cells(record, table).items():
        lines += ["", heading, *_lines(cells)]
    for warning in record.warnings:
        lines += ["", *wrapped(f"Warning: {warning}", "")]
    return printable("\n".join(lines))


# What a backtest's figures show.


Panel = Callable[[Any, Any], None]


class Panels(NamedTuple):
    """The panels of a backtest, by topic."""

    risk: list[Panel]
    losses: list[Panel]
    covariances: list[Panel]


def standard_deviations(record: Record) -> Floats:
    """Return each asset's forecast standard deviation in each period, (n, d)."""
    return np.sqrt(np.diagonal(record.periods.covariance, axis1=1, axis2=2))


def panels(record: Record) -> Panels:
    periods, names = record.periods, record.plan.history.names
    scale, unit = (1, "") if record.steps_per_year is None else (100, ", %")
    risk = partial(
        draw_risk,
        returns=scale * record.portfolio_return,
        value_at_risk=scale * periods.value_at_risk,
        level=percent(record.plan.level),
        unit=unit,
    )
    with np.errstate(invalid="ignore"):  # Both losses may be infinite.
        excess = periods.losses[:, 1:] - periods.losses[:, :1]
    losses = partial(draw_losses, excess=excess, names=record.forecasters[1:])

    sizes, (scale_of_sizes, unit) = standard_deviations(record), record.volatility_scale
    values, label = scale_of_sizes * sizes, f"volatility, {unit}"
    covariances: list[Panel] = [partial(draw_many, values=values, names=names, label=label)]
    if len(names) > 1:
        i, j = np.triu_indices(len(names), 1)
        values = periods.covariance[:, i, j] / (sizes[:, i] * sizes[:, j])
        pairs = [f"{names[a]}, {names[b]}" for a, b in zip(i, j, strict=True)]
        covariances.append(partial(draw_many, values=values, names=pairs, label="correlation"))
    return Panels([risk], [losses], covariances)


def figure(record: Record, some: Sequence[Panel]) -> "Figure":
    """Draw panels against the periods' times, or else their rows."""
    times = times_of(record.index)
    if times is None:
        return stacked(record.periods.ends, "row", some)
    return stacked(times.tz_localize(None).to_numpy(), "", some)


# A backtest as CSV files, PNG files, and one HTML page that holds all a reader needs.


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
    topics = panels(record)

    def image(topic: str, title: str) -> list[str]:
        if not plots:
            return []
        drawn = figure(record, getattr(topics, topic))
        return [html_image(drawn, folder / f"{topic}.png", title)]

    verdict = html_list(verdicts(record, checks, table))
    sections = [f'<section class="verdict">\n<h2>Verdict</h2>\n{verdict}\n</section>']
    sections.append(html_facts(facts(record)))
    if record.warnings:
        sections += ["<h2>Warnings</h2>", html_list(record.warnings)]
    if checks:
        sections += ["<h2>Value at risk and expected shortfall</h2>", *_risk(checks)]
        sections += image("risk", "The portfolio's returns and their value at risk")
        sections += _worst_hits(record) + _years(years)
    sections.append("<h2>Covariance forecasts</h2>")
    for heading, cells in comparison_cells(record, table).items():
        sections += [f"<h3>{escape(heading)}</h3>", html_cells(cells, _TONES)]
    sections += image("losses", "When the model gained or lost against the others")
    sections += image("covariances", "The model's volatilities and correlations")
    sections += [*_failures(record), "<h2>Terms</h2>", html_facts(_TERMS)]
    lead = "Each forecast, and the fit behind it, used only the data before its period."
    write_html(folder / "report.html", title(record), lead, sections)


def _write_tables(record: Record, checks: list[Check], table: pd.DataFrame, folder: Path) -> None:
    periods, names = record.periods, list(record.plan.history.names)
    tables = {
        "table": record.table(),
        "tests": pd.DataFrame(checks, columns=Check._fields),
        "comparison": table,
        "losses": record.by_forecaster(periods.losses),
        "minimum_variance": record.by_forecaster(periods.minimum_variance),
        "std_dev": pd.DataFrame(standard_deviations(record), record.index, names),
        "refits": record.refits,
    }
    for name, each in tables.items():
        write_csv(each, folder / f"{name}.csv")


def _risk(checks: list[Check]) -> list[str]:
    findings = [check.finding for check in checks if check.finding]
    return [html_cells(check_cells(checks), _TONES), html_list(findings)]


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
