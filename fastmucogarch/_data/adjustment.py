"""All that a fit learns of prices besides the model: their calendar, means and seasons."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from .._runtime.messages import counted
from .calendars import Calendar, Days, TradingHours
from .clock import Ints, time_of_day
from .infer_calendar import calendar_document, calendar_from, find_calendar
from .prices import Latest, Prices, Steps, as_prices, take_steps
from .returns import Observations, Returns, show_time
from .screen import require_enough, require_one_calendar, require_usable
from .seasonal import fit_factors, has_profile, has_seasons, plain_kinds

_MOST_MEANS_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Adjustment:
    """How prices become the model's returns: a step's log return is mean + √factor × the model's.

    Attributes
    ----------
    names : tuple of str
    calendar : Calendar
    means : ndarray, shape (d,)
        Each asset's mean log return over one step.
    factors : ndarray, shape (kinds, d), or None
        The seasonal factor of each kind of step. Steps with no break in them average 1.
    sample : str
        The fitted prices in words.
    """

    names: tuple[str, ...]
    calendar: Calendar
    means: Floats
    factors: Floats | None
    sample: str

    def __post_init__(self) -> None:
        d = len(self.names)
        means = np.array(self.means, float).reshape(d)
        if not np.isfinite(means).all():
            raise ValueError("the means of the prices are not all finite")
        means.flags.writeable = False
        object.__setattr__(self, "means", means)
        if self.factors is not None:
            factors = np.array(self.factors, float).reshape(self.calendar.n_kinds, d)
            if not (np.isfinite(factors) & (factors > 0)).all():
                raise ValueError("the seasonal factors are not all positive and finite")
            factors.flags.writeable = False
            object.__setattr__(self, "factors", factors)

    @cached_property
    def _roots(self) -> Floats | None:
        return None if self.factors is None else np.sqrt(self.factors)

    def scales(self, kinds: Ints) -> Floats | None:
        """Return the square roots of the factors of some steps, (n, d); None with no seasons."""
        return None if self._roots is None else self._roots[kinds]

    def steps(self, prices: Any, latest: Latest | None = None) -> Steps:
        """Return the steps of a user's prices, which follow `latest` if that is given."""
        return take_steps(self.calendar, as_prices(prices, self.names), latest)

    def observe(self, steps: Steps) -> Observations:
        """Return steps as the filter and the fit take them."""
        moves = steps.changes - steps.spans * self.means
        return Observations(moves, self.scales(steps.kinds), steps.first_rows, self.names)

    def adjusted(self, steps: Steps) -> Floats:
        """Return each step's log return as the model sees it, (n, d); NaN where there is none."""
        centred, scales = steps.returns - self.means, self.scales(steps.kinds)
        return centred if scales is None else centred / scales

    def complete_returns(self, steps: Steps) -> Returns:
        """Return the adjusted returns of the steps that have every price at both ends."""
        adjusted = self.adjusted(steps)
        whole = ~np.isnan(adjusted).any(axis=1)
        values = adjusted[whole]
        values.flags.writeable = False
        return Returns(values, self.names, steps.index[whole])

    @cached_property
    def variance_per_year(self) -> Floats:
        """The variance of each asset's return over a year, in that of plain steps; shape (d,)."""
        steps = self.calendar.steps_per_year
        if self.factors is None:
            return np.full(len(self.names), steps)
        week = self.calendar.following(0, 1 + self.calendar.steps_per_cycle)
        return steps * self.factors[self.calendar.kinds(week[:-1], week[1:])].mean(axis=0)

    @property
    def n_parameters(self) -> int:
        """The number of means and distinct factors, less one for the factors' normalisation."""
        return len(self.means) + (0 if self.factors is None else len(np.unique(self.factors)) - 1)

    def factor_table(self) -> pd.DataFrame | None:
        """Return the factors, with a row for each kind of step and a column for each asset."""
        if self.factors is None:
            return None
        labels = pd.Index(self.calendar.kind_names(), name="step")
        table = pd.DataFrame(self.factors, labels, self.names, copy=True)
        return table[labels != ""]

    def facts(self) -> dict[str, str]:
        """Return what a summary says of the prices, by label."""
        means = ", ".join(f"{mean:.3g}" for mean in self.means)
        if len(self.means) > _MOST_MEANS_SHOWN:
            means = f"{self.means.min():.3g} to {self.means.max():.3g}"
        return {
            "Prices": self.sample,
            "Calendar": str(self.calendar),
            "Seasonal": self._seasons(),
            "Means": f"{means} a step; forecasts of risk include them",
        }

    def _seasons(self) -> str:
        if self.factors is None:
            return "none"
        calendar, factors = self.calendar, self.factors.mean(axis=1)
        if isinstance(calendar, Days):
            if all(calendar.weekdays):
                ratio = _range(self.factors[calendar.SATURDAY_OR_SUNDAY])
                return f"a Saturday or Sunday has {ratio} times the variance of a weekday"
            ratio = _range(self.factors[calendar.OVER_A_BREAK])
            return f"a step over a weekend or holiday has {ratio} times the variance of another"
        assert isinstance(calendar, TradingHours)
        plain = plain_kinds(calendar)
        times, profile = calendar.bars[plain[:-1]], np.median(self.factors[plain], axis=1)
        parts = ["no profile over the day"]
        if np.ptp(profile) > 0:
            low, high = profile.argmin(), profile.argmax()
            parts = [
                f"from {profile[low]:.2g} at {time_of_day(times[low])} to {profile[high]:.2g} at "
                f"{time_of_day(times[high])}"
            ]
        if calendar.has_night:
            parts.append(f"the night {_range(self.factors[0])}")
        breaks = np.flatnonzero(~plain[:-1])[1 if calendar.has_night else 0 :]
        parts += [
            f"the break before {time_of_day(calendar.bars[bar])} {factors[bar]:.3g}"
            for bar in breaks[:3]
        ]
        if not all(calendar.weekdays):
            parts.append(f"a weekend or holiday {_range(self.factors[calendar.weekend])}")
        return f"variance over an average step's: {'; '.join(parts)}"

    def to_document(self) -> dict[str, Any]:
        """Return the market as plain values, for JSON."""
        return {
            "names": list(self.names),
            "calendar": calendar_document(self.calendar),
            "means": self.means.tolist(),
            "factors": None if self.factors is None else self.factors.tolist(),
            "sample": self.sample,
        }

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Adjustment":
        """Undo `to_document`. A damaged document raises a KeyError, TypeError or ValueError."""
        names, calendar = tuple(map(str, document["names"])), calendar_from(document["calendar"])
        return cls(names, calendar, document["means"], document["factors"], str(document["sample"]))


def _range(values: Floats) -> str:
    low, high = (f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def fit_adjustment(prices: Prices, seasonal: bool) -> tuple[Adjustment, Steps, list[str]]:
    """Return the market that some prices show, their steps in it, and notes for the user."""
    require_enough(prices.names, np.isfinite(prices.logs).sum(axis=0))
    require_one_calendar(prices)
    calendar = find_calendar(prices.index, np.isfinite(prices.logs).sum(axis=1))
    steps = take_steps(calendar, prices)
    require_usable(prices.names, steps)
    seen = ~np.isnan(steps.changes)
    means = np.nansum(steps.changes, axis=0) / (steps.spans * seen).sum(axis=0)
    factors, notes = None, list(steps.notes)
    if seasonal and has_seasons(calendar):
        moves = steps.changes - steps.spans * means
        factors = fit_factors(calendar, moves, steps.kinds, steps.first_rows)
        if isinstance(calendar, TradingHours):
            notes += _short_sample_notes(calendar, steps.kinds)
    return Adjustment(prices.names, calendar, means, factors, _sample(steps, seen)), steps, notes


def _short_sample_notes(hours: TradingHours, kinds: Ints) -> list[str]:
    notes, days = [], len(kinds) / len(hours.bars)
    if not has_profile(hours, kinds):
        notes.append(
            f"The prices cover {days:.1f} trading days, too few for a profile of the variance over "
            "the day, so there is none."
        )
    if hours.is_break.any() and days < 20:
        notes.append(
            f"With {counted(round(days), 'trading day')}, the variance of the "
            "night and the weekend rests partly on what is usual for markets. Fit a month or more "
            "before you rely on risk across them."
        )
    return notes


def _sample(steps: Steps, seen: np.ndarray) -> str:
    index = steps.index
    text = f"{len(index):,} steps, ending from {show_time(index[0])} to {show_time(index[-1])}"
    if lacking := seen.size - int(seen.sum()):
        text += f"; {lacking:,} prices ({lacking / seen.size:.1%}) are missing"
    if steps.n_absent:
        text += f"; {steps.n_absent:,} of the steps had no row"
    return text
