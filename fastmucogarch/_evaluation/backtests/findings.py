"""A backtest's tests, each with its result in plain words."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from ..._data.ordering import times_of
from ..._runtime.text import counted
from . import hits as tests
from .record import Record
from .scores import diebold_mariano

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
