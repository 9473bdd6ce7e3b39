"""A backtest in words: the parts that its summary and its page share, and the summary."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._estimators.table import METHODS
from ..._runtime.text import counted, printable
from .findings import BETTER, FAILED, LEVEL, PASSED, UNTESTED, WORSE, Check, comparison, risk_checks
from .record import Record
from .schedule import show_label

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
