"""What a backtest says: its summary and its page, and the tests and verdicts that both show."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from ..._core.figures import (
    BLUE,
    RED,
    add_legend,
    draw_covariances,
    label_with_dates,
    stacked_panels,
)
from ..._core.files import PathLike
from ..._core.html import (
    html_cells,
    html_facts,
    html_image,
    html_list,
    notebook_html,
    write_csv,
    write_html,
)
from ..._core.messages import counted, joined, some
from ..._core.returns import times_of
from ..._core.text import Summary, summary, table_lines, wrapped
from ..prices.findings import Finding, describe
from ..risk.portfolio import show_money
from . import scores
from .run import BacktestResult
from .schedule import show_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIGNIFICANCE = 0.05
PASSED, FAILED, UNTESTED = "passed", "failed", "not tested"
BETTER, WORSE, LEVEL = "model better", "model worse", "no clear difference"
# Lengths of lists and tables, chosen by eye.
_MOST_NAMED, _WORST_SHOWN, _FAILURES_SHOWN, _YEARS_A_ROW = 30, 5, 20, 12
_RISK_HEADING = "Value at risk and expected shortfall (a p-value under 0.05 fails)"
#: The colour of each result on the page.
_TONES = {
    **dict.fromkeys((PASSED, BETTER, "green"), "good"),
    **dict.fromkeys((FAILED, WORSE, "red"), "bad"),
    "yellow": "doubtful",
}
_PORTFOLIO_TERMS = {  # By whether it is in money.
    False: "The weighted sum of the assets' log returns.",
    True: "The money that the positions gained, or lost if it is negative. Each period starts with "
    "the same positions. The value at risk and the expected shortfall are in money too.",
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


class Check(NamedTuple):
    """One test of the portfolio's risk."""

    name: str
    test: str
    statistic: float
    pvalue: float
    result: str
    finding: str


def summarise(result: BacktestResult) -> Summary:
    """Return what was tested, the verdict, and the tests behind it."""
    checks, table = risk_checks(result), comparison(result)
    words = ("check", "test", "forecast", "result")
    verdict = [line for text in verdicts(result, checks, table) for line in wrapped(text, "  ")]
    sections = [["Verdict", *verdict]]
    if checks:
        sections.append([_RISK_HEADING, *table_lines(_check_cells(checks), words)])
        sections.append([line for check in checks for line in wrapped(check.finding, "  - ")])
    for heading, cells in comparison_cells(result, table).items():
        sections.append([heading, *table_lines(cells, words)])
    return summary(title(result), facts(result), sections, result.warnings)


def summarise_in_html(result: BacktestResult) -> str:
    """Return the same for a notebook."""
    checks, table = risk_checks(result), comparison(result)
    tables = comparison_cells(result, table)
    if checks:
        cells = _check_cells(checks).assign(finding=[check.finding for check in checks])
        tables = {_RISK_HEADING: cells, **tables}
    sections = {
        heading: cells.set_index(cells.columns[0]).rename_axis(None)
        for heading, cells in tables.items()
    }
    verdict = {"Verdict": " ".join(verdicts(result, checks, table))}
    return notebook_html(title(result), facts(result) | verdict, sections, result.warnings)


def figure(
    result: BacktestResult, topics: Sequence[str] = ("risk", "losses", "covariances")
) -> "Figure":
    """Draw the topics one above the other. The covariances of several assets take two panels."""
    periods, names, times = result.periods, result.config.history.names, times_of(result.index)
    x = periods.ends if times is None else times.tz_localize(None).to_numpy()
    rows = len(topics) + ("covariances" in topics and len(names) > 1)
    drawn, panels = backtest_panels(rows, dated=times is not None)
    for row, topic in enumerate(topics):
        if topic == "risk":
            scale, unit = (1.0, "") if result.steps_per_year is None else (100, ", %")
            if result.config.portfolio.in_money:
                scale, unit = 1.0, ", in money"
            amounts = scale * result.periods.portfolio_return, scale * periods.value_at_risk
            level = _percent(result.config.level)
            draw_risk(panels[row], x, *amounts, level, _outcome_word(result), unit)
        elif topic == "traffic_light":
            draw_light(panels[row], x[result.judged], rolling_light(result))
        elif topic == "losses":
            draw_losses(panels[row], x, periods.losses, result.forecasters)
        else:
            scale, unit = result.volatility_scale
            draw_covariances(panels[row:], x, periods.covariance, names, scale)
            panels[row].set_ylabel(f"volatility, {unit}")
    return drawn


#: All that a report may write into its folder.
FILES: tuple[str, ...] = (
    "report.html", "risk.png", "losses.png", "covariances.png", "table.csv", "tests.csv",
    "comparison.csv", "losses.csv", "minimum_variance.csv", "std_dev.csv", "refits.csv",
    "screen.csv", "traffic_light.csv", "traffic_light.png",
)  # fmt: skip


def report_folder(path: PathLike) -> Path:
    """Return the folder for a report, made if need be."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise ValueError(f"Cannot write a report in {path}: it is a file. Name a folder.") from None
    return folder


def write_report(result: BacktestResult, folder: Path, plots: bool) -> None:
    """Write the tables and the figures, and last the page."""
    checks, table, years = risk_checks(result), comparison(result), _by_year(result)
    _write_tables(result, checks, table, folder)

    def image(topic: str, title: str) -> list[str]:
        path = folder / f"{topic}.png"
        return [html_image(figure(result, [topic]), path, title)] if plots else []

    verdict = html_list(verdicts(result, checks, table))
    sections = [f'<section class="verdict">\n<h2>Verdict</h2>\n{verdict}\n</section>']
    sections.append(html_facts(facts(result)))
    if result.warnings:
        sections += ["<h2>Warnings</h2>", html_list(result.warnings)]
    if checks:
        sections += ["<h2>Value at risk and expected shortfall</h2>"]
        sections += [html_cells(_check_cells(checks), _TONES)]
        sections += [html_list(check.finding for check in checks if check.finding)]
        sections += image("risk", "The portfolio's returns and their value at risk")
        sections += _worst_hits(result)
        sections += image("traffic_light", "The traffic light after each period")
        sections += _years(years)
    sections.append("<h2>Covariance forecasts</h2>")
    for heading, cells in comparison_cells(result, table).items():
        sections += [f"<h3>{escape(heading)}</h3>", html_cells(cells, _TONES)]
    sections += image("losses", "When the model gained or lost against the others")
    sections += image("covariances", "The model's volatilities and correlations")
    outcome = f"{_PORTFOLIO_TERMS[result.config.portfolio.in_money]} {_NO_PRICE}"
    terms = {f"Portfolio {_outcome_word(result)}": outcome, **_TERMS}
    sections += [*_failures(result), "<h2>Terms</h2>", html_facts(terms)]
    lead = "Each forecast, and the fit behind it, used only the data before its period."
    write_html(folder / "report.html", title(result), lead, sections)


def _outcome_word(result: BacktestResult) -> str:
    return "gain" if result.config.portfolio.in_money else "return"


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _judged(outcome: scores.Outcome) -> str:
    if np.isnan(outcome.pvalue):
        return UNTESTED
    return FAILED if outcome.pvalue < _SIGNIFICANCE else PASSED


def risk_checks(result: BacktestResult) -> list[Check]:
    """Test the value at risk and the expected shortfall; no tests if no period can be judged."""
    if not result.judged.any():
        return []
    hits, level, horizon = result.hits[result.judged], result.config.level, result.config.horizon
    ratios = (-result.periods.portfolio_return / result.periods.expected_shortfall)[result.hits]
    joint = scores.conditional_coverage(hits, level, horizon)
    return [
        _frequency(hits, level, horizon),
        _clustering(hits, level, horizon),
        Check("Both together", "Christoffersen", *joint, _judged(joint), ""),
        _shortfall(hits, ratios, horizon),
        _light(hits, level, horizon, rolling_light(result)),
    ]


def _frequency(hits: scores.Hits, level: float, horizon: int) -> Check:
    outcome = scores.kupiec(hits, level, horizon)
    finding = (
        f"The loss exceeded the {_percent(level)} value at risk in {hits.sum():,} of "
        f"{counted(len(hits), 'period')} ({_percent(hits.mean())}), against "
        f"{level * len(hits):,.1f} expected"
    )
    if _judged(outcome) == PASSED:
        finding += ": within chance."
    elif hits.mean() > level:
        finding += ": too often, so the risk was understated."
    else:
        finding += ": too seldom, so the risk was overstated."
    return Check("Number of hits", "Kupiec", *outcome, _judged(outcome), finding)


def _clustering(hits: scores.Hits, level: float, horizon: int) -> Check:
    outcome = scores.independence(hits, level, horizon)
    after = hits[horizon:][hits[:-horizon]]
    if not len(after):
        finding = "No period followed a hit, so clustering cannot be judged."
        return Check("Independence of hits", "Christoffersen", *outcome, UNTESTED, finding)
    finding = f"{after.sum():,} of {counted(len(after), 'hit')} had another in the period after"
    if _judged(outcome) == PASSED:
        finding += ": within chance."
    elif after.mean() > hits.mean():
        finding += ": hits come in clusters, so the forecasts rise too slowly after a loss."
    else:
        finding += ": too few, so the forecasts rise too far after a loss."
    return Check("Independence of hits", "Christoffersen", *outcome, _judged(outcome), finding)


def _shortfall(hits: scores.Hits, ratios: Floats, horizon: int) -> Check:
    outcome, finding = scores.shortfall(hits, ratios, horizon), "There was no hit to judge it by."
    if len(ratios):
        endings = {
            PASSED: "no more than chance allows" if ratios.mean() > 1 else "it was large enough",
            FAILED: "the worst losses were understated",
            UNTESTED: f"a test takes {scores.FEWEST_EPISODES} separate hits",
        }
        finding = (
            f"The losses beyond the value at risk averaged {ratios.mean():.2f} times the expected "
            f"shortfall: {endings[_judged(outcome)]}."
        )
    return Check("Expected shortfall", "McNeil-Frey", *outcome, _judged(outcome), finding)


def _light(hits: scores.Hits, level: float, horizon: int, rolling: pd.DataFrame) -> Check:
    light = scores.traffic_light(hits, level, horizon)
    finding = (
        f"The traffic light is {light.zone}, with {counted(light.hits, 'hit')} in the last "
        f"{counted(light.periods, 'period')}{' that do not overlap' if horizon > 1 else ''}."
    )
    worst = rolling.iloc[rolling["hits"].argmax()]
    if worst["zone"] != "green" and worst["hits"] > light.hits:
        finding += (
            f" It was not green after {(rolling['zone'] != 'green').mean():.0%} of the periods, "
            f"and at worst {worst['zone']}, with {worst['hits']} at {show_label(worst.name)}."
        )
    return Check("Traffic light", "Basel", light.hits, np.nan, light.zone, finding)


def rolling_light(result: BacktestResult) -> pd.DataFrame:
    """Return the count of hits and its zone after each period.

    The first counts, which cover fewer periods, are judged by the same limits as the last.
    """
    hits, horizon = result.hits[result.judged], result.config.horizon
    counts = scores.rolling_hits(hits, horizon)
    periods = min(len(hits[::horizon]), scores.BASEL_PERIODS)
    zones = scores.zones(counts, periods, result.config.level)
    return pd.DataFrame({"hits": counts, "zone": zones}, result.index[result.judged])


def comparison(result: BacktestResult) -> pd.DataFrame:
    """Return each forecaster's mean loss and minimum-variance volatility, tested against the model.

    Every row is over the same periods: those that all the forecasters have a score for.
    """
    periods, horizon = result.periods, result.config.horizon
    scored = ~np.isnan(periods.losses).any(axis=1)
    losses, gains = periods.losses[scored], periods.minimum_variance[scored]
    # A forecaster that is singular has no portfolio, and an infinite loss.
    singular = np.isinf(losses).any(axis=0)
    if not len(losses):
        losses = gains = np.full((1, len(result.forecasters)), np.nan)
    squares = np.where(singular, np.nan, (gains - gains.mean(axis=0)) ** 2)
    volatilities = result.volatility_scale[0] * np.sqrt(squares.mean(axis=0))
    rows = [{"loss": losses[:, 0].mean(), "volatility": volatilities[0]}]
    for other in range(1, len(result.forecasters)):
        with np.errstate(invalid="ignore"):  # Both losses may be infinite.
            excess = losses[:, other] - losses[:, 0]
            row = {"loss": losses[:, other].mean(), "loss_less_model": excess.mean()}
        row |= _tested("loss", excess, horizon)
        row |= {"volatility": volatilities[other]}
        rows.append(row | _tested("volatility", squares[:, other] - squares[:, 0], horizon))
    names = pd.Index(result.forecasters, name="forecast")
    return pd.DataFrame(rows, names)[list(rows[-1])]


def _tested(measure: str, excess: Floats, horizon: int) -> dict[str, float | str]:
    statistic, pvalue = scores.diebold_mariano(excess, horizon)
    if np.isnan(pvalue):
        result = UNTESTED
    else:
        result = LEVEL if pvalue >= _SIGNIFICANCE else BETTER if statistic > 0 else WORSE
    return {
        f"{measure}_statistic": statistic,
        f"{measure}_pvalue": pvalue,
        f"{measure}_result": result,
    }


def _by_year(result: BacktestResult) -> pd.DataFrame | None:
    """Return each calendar year's hits, and its worst traffic light; None if undated."""
    times = times_of(result.index)
    if times is None or not result.judged.any():
        return None
    periods = rolling_light(result).assign(is_hit=result.hits[result.judged])
    rows = {}
    for year, own in periods.groupby(times.year[result.judged]):
        worst = own.iloc[own["hits"].argmax()]
        rows[year] = {
            "periods": len(own),
            "hits": own["is_hit"].sum(),
            "expected": result.config.level * len(own),
            "highest rolling count": worst["hits"],
            "worst zone": worst["zone"],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")


def title(result: BacktestResult) -> str:
    return f"Backtest: {result.config.method.title}"


def facts(result: BacktestResult) -> dict[str, str]:
    """Return what was tested, by label."""
    config, names, index = result.config, result.config.history.names, result.index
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
        f"{len(index):,} of {counted(config.horizon, 'step')}, ending from {show_label(index[0])} "
        f"to {show_label(index[-1])}"
    )
    if config.horizon > 1:
        periods += "; they overlap, and the tests allow for that"
    findings = config.history.findings
    window = "all earlier rows" if config.window is None else f"the last {config.window:,} rows"
    failed = int((result.refits["status"] == FAILED).sum())
    fits = f"{len(result.refits):,}, every {counted(config.refit_every, 'row')}, on {window}"
    return {
        "Assets": f"{len(names)}: {some(names, _MOST_NAMED, str)}",
        **({"Screen": " ".join(describe(findings))} if findings else {}),
        "Portfolio": portfolio,
        "Periods": periods,
        "Fits": f"{fits}; {f'{failed:,}' if failed else 'none'} failed",
    }


def _risk_verdict(checks: Sequence[Check]) -> str:
    """Return a sentence that says which tests of the risk passed."""
    if not checks:
        return "The risk could not be tested, since every forecast overflowed."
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


def _covariance_verdict(table: pd.DataFrame, measure: str) -> str:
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
    parts = [f"{phrase} {joined(names)}" for phrase, names in groups.items() if names]
    return f"{subject} {'; '.join(parts)}."


def verdicts(result: BacktestResult, checks: Sequence[Check], table: pd.DataFrame) -> list[str]:
    """Return the whole verdict. One asset has no portfolio to choose."""
    measures = ("loss", "volatility") if len(result.config.history.names) > 1 else ("loss",)
    return [_risk_verdict(checks), *(_covariance_verdict(table, each) for each in measures)]


def _number(value: float, form: str) -> str:
    return "" if np.isnan(value) else format(value, form)


def _pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else _number(value, ".3f")


def _check_cells(checks: Sequence[Check]) -> pd.DataFrame:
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


def comparison_cells(result: BacktestResult, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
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
    if len(result.config.history.names) > 1:
        volatility = {"volatility": table["volatility"].map(lambda x: _number(x, "#.4g"))}
        heading = f"Volatility of the minimum-variance portfolio ({result.volatility_scale[1]})"
        tables[heading] = cells("volatility", volatility)
    return tables


def _write_tables(
    result: BacktestResult, checks: list[Check], table: pd.DataFrame, folder: Path
) -> None:
    periods, names = result.periods, list(result.config.history.names)
    variances = np.diagonal(periods.covariance, axis1=1, axis2=2)
    tables = {
        "table": result.table(),
        "tests": pd.DataFrame(checks, columns=Check._fields),
        "traffic_light": rolling_light(result),
        "comparison": table,
        "losses": result.by_forecaster(periods.losses),
        "minimum_variance": result.by_forecaster(periods.minimum_variance),
        "std_dev": pd.DataFrame(np.sqrt(variances), result.index, names),
        "refits": result.refits,
    }
    if findings := result.config.history.findings:
        tables["screen"] = pd.DataFrame(findings, columns=Finding._fields)
    for name, each in tables.items():
        write_csv(each, folder / f"{name}.csv")


def _worst_hits(result: BacktestResult) -> list[str]:
    hits = result.table()[result.hits]
    if hits.empty:
        return []
    hits["ratio"] = -hits["portfolio_return"] / hits["value_at_risk"]
    worst = hits.nlargest(_WORST_SHOWN, "ratio")
    as_return = ("{:.4g}" if result.steps_per_year is None else "{:.2%}").format
    amount = show_money if result.config.portfolio.in_money else as_return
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


def _failures(result: BacktestResult) -> list[str]:
    messages = result.refits.loc[result.refits["status"] == FAILED, "message"]
    if messages.empty:
        return []
    lines = [
        f"{show_label(time)}: {text}" for time, text in messages.iloc[:_FAILURES_SHOWN].items()
    ]
    if len(messages) > _FAILURES_SHOWN:
        lines.append(f"{len(messages) - _FAILURES_SHOWN:,} more are in refits.csv.")
    return ["<h2>Fits that failed</h2>", html_list(lines)]


def backtest_panels(rows: int, dated: bool) -> tuple["Figure", Any]:
    """Return a figure with empty panels for the `draw_` functions, over dates or else rows."""
    figure, panels = stacked_panels(rows, 10, 2.3 + 0.9 / rows)
    for panel in panels:
        panel.margins(x=0.005)
    if dated:
        label_with_dates(panels[-1])
    else:
        panels[-1].set_xlabel("row")
    return figure, panels


def draw_risk(
    panel: Any, x: Any, returns: Floats, value_at_risk: Floats, level: str, word: str, unit: str
) -> None:
    """Draw a portfolio's returns over minus its value at risk, and mark the hits."""
    hits = -returns > value_at_risk
    lines = panel.plot(x, returns, ".", markersize=1.8, color="0.55")
    lines += panel.plot(x, -value_at_risk, linewidth=0.7, color=BLUE)
    lines += panel.plot(x[hits], returns[hits], "v", markersize=4, color=RED)
    add_legend(panel, lines, [word, f"{level} value at risk", f"hits ({hits.sum():,})"])
    panel.set_ylabel(f"portfolio {word}{unit}")


def draw_light(panel: Any, x: Any, light: pd.DataFrame) -> None:
    """Draw the rolling count of hits, filled in the colour of its zone."""
    for zone, colour in {"green": "#5aa469", "yellow": "#f0c330", "red": RED}.items():
        heights = light["hits"].where(light["zone"] == zone, 0)
        panel.fill_between(x, heights, step="post", color=colour, linewidth=0)
    panel.yaxis.get_major_locator().set_params(integer=True)
    panel.set(ylabel=f"hits in the last {scores.BASEL_PERIODS} periods", ylim=(0, None))


def draw_losses(panel: Any, x: Any, losses: Floats, names: Sequence[str]) -> None:
    """Draw the running sums of the other forecasts' losses less the model's, which comes first."""
    with np.errstate(invalid="ignore"):  # Both losses may be infinite.
        excess = losses[:, 1:] - losses[:, :1]
    totals = np.cumsum(np.where(np.isfinite(excess), excess, 0.0), axis=0)
    add_legend(panel, panel.plot(x, totals, linewidth=1.2), names[1:])
    panel.axhline(0, color="0.3", linewidth=0.6)
    panel.set_ylabel("cumulated loss less the model's\n(rising: the model is better)")
