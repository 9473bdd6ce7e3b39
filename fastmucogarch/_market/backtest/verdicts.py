"""A backtest's tests as tables, and what they say in words."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from ..._core.messages import counted, joined
from . import scores
from .schedule import show_label

_SIGNIFICANCE = 0.05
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


def _judged(outcome: scores.Outcome) -> str:
    if np.isnan(outcome.pvalue):
        return UNTESTED
    return FAILED if outcome.pvalue < _SIGNIFICANCE else PASSED


def risk_checks(
    periods: scores.Periods, light: pd.DataFrame, level: float, horizon: int
) -> list[Check]:
    """Test the value at risk and the expected shortfall; no tests if there is no period."""
    if not len(hits := periods.hits):
        return []
    ratios = (-periods.portfolio_return / periods.expected_shortfall)[hits]
    joint = scores.conditional_coverage(hits, level, horizon)
    return [
        _frequency(hits, level, horizon),
        _clustering(hits, level, horizon),
        Check("Both together", "Christoffersen", *joint, _judged(joint), ""),
        _shortfall(hits, ratios, horizon),
        _light(light, horizon),
    ]


def _frequency(hits: scores.Hits, level: float, horizon: int) -> Check:
    outcome = scores.kupiec(hits, level, horizon)
    finding = (
        f"The loss exceeded the {percent(level)} value at risk in {hits.sum():,} of "
        f"{counted(len(hits), 'period')} ({percent(hits.mean())}), against "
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


def _light(light: pd.DataFrame, horizon: int) -> Check:
    last, worst = light.iloc[-1], light.iloc[light["hits"].argmax()]
    periods = counted(min(len(light[::horizon]), scores.BASEL_PERIODS), "period")
    finding = (
        f"The traffic light is {last.zone}, with {counted(last.hits, 'hit')} in the last "
        f"{periods}{' that do not overlap' if horizon > 1 else ''}."
    )
    if worst.zone != "green" and worst.hits > last.hits:
        finding += (
            f" It was not green after {(light.zone != 'green').mean():.0%} of the periods, "
            f"and at worst {worst.zone}, with {worst.hits} at {show_label(worst.name)}."
        )
    return Check("Traffic light", "Basel", int(last.hits), np.nan, last.zone, finding)


def comparison(
    periods: scores.Periods, forecasters: Sequence[str], horizon: int, scale: float
) -> pd.DataFrame:
    """Return each forecaster's mean loss and minimum-variance volatility, tested against the model.

    Every row is over the same periods: those that all the forecasters have a score for.
    """
    scored = ~np.isnan(periods.losses).any(axis=1)
    losses, gains = periods.losses[scored], periods.minimum_variance[scored]
    # A forecaster that is singular has no portfolio, and an infinite loss.
    singular = np.isinf(losses).any(axis=0)
    if not len(losses):
        losses = gains = np.full((1, len(forecasters)), np.nan)
    squares = np.where(singular, np.nan, (gains - gains.mean(axis=0)) ** 2)
    volatilities = scale * np.sqrt(squares.mean(axis=0))
    rows = [{"loss": losses[:, 0].mean(), "volatility": volatilities[0]}]
    for other in range(1, len(forecasters)):
        with np.errstate(invalid="ignore"):  # Both losses may be infinite.
            excess = losses[:, other] - losses[:, 0]
            row = {"loss": losses[:, other].mean(), "loss_less_model": excess.mean()}
        row |= _tested("loss", excess, horizon)
        row |= {"volatility": volatilities[other]}
        rows.append(row | _tested("volatility", squares[:, other] - squares[:, 0], horizon))
    names = pd.Index(forecasters, name="forecast")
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


def risk_verdict(checks: Sequence[Check]) -> str:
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
    parts = [f"{phrase} {joined(names)}" for phrase, names in groups.items() if names]
    return f"{subject} {'; '.join(parts)}."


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


def comparison_cells(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return the comparison by "loss" or by "volatility" as text."""
    if measure == "loss":
        cells = {
            "loss": table["loss"].apply(_number, form=".3f"),
            "less model": table["loss_less_model"].apply(_number, form="+.3f"),
        }
    else:
        cells = {"volatility": table["volatility"].apply(_number, form="#.4g")}
    cells["Diebold-Mariano"] = table[f"{measure}_statistic"].apply(_number, form=".2f")
    cells["p-value"] = table[f"{measure}_pvalue"].map(_pvalue)
    cells["result"] = table[f"{measure}_result"].fillna("")
    return pd.DataFrame(cells).reset_index()
