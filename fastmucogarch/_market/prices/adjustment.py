"""How a user's data become a model's returns, and the steps that follow them.

    a step's log return = its asset's mean + lead-lag mean + √(seasonal factor) × the model's return

For plain returns there is no calendar, the means are zero and the factors are 1.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._core.clock import DAY, Ints, as_time, microseconds, time_of_day
from ..._core.messages import Note, advice, counted, some
from ..._core.returns import (
    Floats,
    Returns,
    check_units,
    matched_returns,
    read_only,
    require_finite,
    show_time,
    times_of,
)
from ..._core.state import LastRow, last_dated_row
from ..._core.text import wrapped
from ..._engine.process import Process
from .calendars import Calendar, Days, TradingHours
from .checks import require_enough, require_moving, require_one_calendar, require_usable
from .corrections import Table
from .findings import Finding, describe, riskless_findings, screen_notes
from .holidays import coming_steps, steps_up_to, with_closures, with_holidays
from .infer_calendar import calendar_document, calendar_from, find_calendar
from .lead_lag import fit_lead_lag, largest_root, without_lead_lag
from .prices import Prices, as_prices, require_zone, returns_on
from .screen import checked_mode, judge_prices, mending_notes, screen_returns, screen_table
from .seasonal import fit_factors, has_profile, odd_columns, regular_seasons
from .splits import Split, as_splits, joined_splits

_NEEDS_PRICES = "needs the calendar of a fit to prices, and this filter is of returns."
#: The most steps that `until` may ask for: four centuries of days, or a year of minutes.
MOST_STEPS = 100_000
_LAST_YEAR = 2261  # Of times in nanoseconds.
_MOST_MEANS_SHOWN = 6  # As many as fit on a summary's line.
_MOST_VOLATILITIES_SHOWN = 12  # About two lines.
_FEWEST_NIGHTS = 20  # A month. With fewer, the seasonal fit's prior has a tenth of the weight.


class Horizon(NamedTuple):
    """The steps that follow the data."""

    steps: int
    times: Any = None  # The end of each, if there is a calendar.
    scales: Floats | None = None  # (steps, d): the roots of the seasonal factors.
    lead_lag: Floats | None = None  # Φ, (d, d).
    next_mean: Floats | None = None  # With Φ, the first step's lead-lag mean, which is known.


class Steps(NamedTuple):
    """What some rows add to a filter."""

    returns: Returns
    last: LastRow | None  # Where they end.
    findings: Sequence[Finding] = ()
    is_usual: bool = True  # Whether the findings in these rows are all that the screen learnt.


@dataclass(frozen=True, eq=False)
class Adjustment:
    """What a fit learns of its data besides the model. As it stands, it is for plain returns.

    Attributes
    ----------
    means : ndarray, shape (d,)
        Each asset's mean log return over one step.
    names : tuple of str or None
    std_devs : ndarray, shape (d,), or None
        The returns' usual size, against which the unit of new ones is checked.
    lead_lag : ndarray, shape (d, d), or None
        Φ, which times a step's returns gives the next step's lead-lag mean. Only prices have one.
    screen : {"auto", "strict", "off"}
    factors : ndarray, shape (seasons, d), or None
        The seasonal factors. Those of the regular steps, which span no break, average 1.
    splits : tuple of Split
        Those that the user declared.
    """

    means: Floats
    names: tuple[str, ...] | None = None
    std_devs: Floats | None = None
    lead_lag: Floats | None = None
    screen: str = "off"
    factors: Floats | None = None
    splits: tuple[Split, ...] = ()

    def rows(self, data: Any) -> Any:
        """Check a user's data, and return them as `Returns`, or for prices as `Prices`."""
        returns = matched_returns(data, len(self.means), self.names)
        require_finite(returns.values)
        if self.std_devs is not None:
            check_units(returns, self.std_devs)
        return returns.snapshot()

    def table(self, rows: Any) -> Table:
        """Return rows in the form in which a filter keeps them."""
        times = times_of(rows.labels)
        if times is None or (len(times) > 1 and (times.hasnans or times.has_duplicates)):
            return Table(rows.values)
        return Table(rows.values, times)

    def from_table(self, table: Table) -> Any:
        """Undo `table`."""
        return Returns(read_only(table.values), self.names, table.index)

    def told(self, rows: Any, splits: Any = None, holidays: Any = None) -> Self:
        """Return the adjustment with what some rows and their user tell; itself if nothing."""
        _refuse_without_prices(splits=splits, holidays=holidays)
        if self.names is None and rows.names is not None:
            return replace(self, names=rows.names)  # Updates are matched to these.
        return self

    def steps(self, rows: Any, last: LastRow | None = None) -> Steps:
        """Return the steps of the first rows, or of those that follow the `last`."""
        end = last_dated_row(rows, last)
        if self.screen == "off":
            return Steps(rows, end)
        if last is not None:  # The screen of returns keeps no memory, and needs all the rows again.
            return Steps(rows, end, is_usual=False)
        mended, findings = screen_returns(rows, self.screen)
        # None stays a doubt, since no split can be declared to settle it.
        return Steps(mended, end, [Finding(*x) for x in findings if x.action != "kept"])

    def screen_notes(self, findings: Sequence[Finding]) -> tuple[Note, ...]:
        """Return the warning for what the screen found, or none."""
        return mending_notes(findings)

    def returns(self, data: Any, last: LastRow | None = None) -> tuple[Returns, LastRow | None]:
        """Return the steps of a user's data that follow the `last` row, and where they end."""
        return self.steps(self.rows(data), last)[:2]

    def horizon(self, last: LastRow | None, steps: int, holidays: Any = None) -> Horizon:
        """Return the steps after the `last` row."""
        _refuse_without_prices(holidays=holidays)
        return Horizon(steps)

    def steps_until(self, last: LastRow | None, until: Any, holidays: Any = None) -> int:
        """Return the number of steps after the `last` row that end no later than a time."""
        raise ValueError(f"{_named('until')} {_NEEDS_PRICES} Pass a horizon, or fit the prices.")


def _refuse_without_prices(**given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            raise ValueError(f"{_named(name)} {_NEEDS_PRICES} Leave it out, or fit the prices.")


def _named(argument: str) -> str:
    return advice(argument, "--split" if argument == "splits" else f"--{argument}")


@dataclass(frozen=True, eq=False, kw_only=True)
class PriceAdjustment(Adjustment):
    """The adjustment of prices, which adds their calendar and seasons.

    Attributes
    ----------
    calendar : Calendar
    sample : str
        The fitted prices in words.
    span : tuple of int, or None
        Their first and last time, in microseconds since 1970. An older fit may lack it.
    seasonal_degrees : int
        The effective number of parameters in the factors, which are smoothed and shrunk. It is not
        stored, since a saved fit holds its total.
    findings : tuple of str
        What the screen found in the fitted prices, in words.
    riskless : tuple of int
        The columns with next to no variance.
    compounded : tuple of int
        The columns whose prices were compounded from returns with gaps. The move during a gap is
        not in the next price. It is not stored, since a saved fit takes real prices.
    """

    names: tuple[str, ...]
    calendar: Calendar
    sample: str
    span: tuple[int, ...] | None = None
    seasonal_degrees: int = 0
    findings: tuple[str, ...] = ()
    riskless: tuple[int, ...] = ()
    compounded: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        d = len(self.names)
        shapes = {"means": (d,), "factors": (self.calendar.n_seasons, d), "lead_lag": (d, d)}
        for name, shape in shapes.items():
            if name == "means" or getattr(self, name) is not None:
                object.__setattr__(self, name, _shaped(name, getattr(self, name), shape))
        if self.factors is not None and (self.factors <= 0).any():
            raise ValueError("the seasonal factors are not all positive")
        if self.lead_lag is not None and largest_root(self.lead_lag) >= 1:
            raise ValueError("the lead-lag mean is not stable")
        for columns in (self.riskless, self.calendar.weekend_assets):
            if not set(columns) < set(range(d)) or len(set(columns)) < len(columns):
                raise ValueError(f"the columns {list(columns)} are not some of its {d} assets'")
        if not all(x.asset in self.names and 0 < x.ratio < np.inf for x in self.splits):
            raise ValueError("its splits are not positive ratios of its assets")
        if self.span is not None and len(self.span) != 2:
            raise ValueError("its span is not two times")

    def rows(self, data: Any) -> Prices:
        prices = as_prices(data, self.names)
        if len(prices.logs):
            require_zone(self.calendar, prices.index)
        return prices

    def table(self, rows: Prices) -> Table:
        return Table(rows.logs, rows.index)

    def from_table(self, table: Table) -> Prices:
        return Prices(table.values, self.names, table.index, ())

    def told(self, rows: Prices, splits: Any = None, holidays: Any = None) -> Self:
        calendar = with_closures(with_holidays(self.calendar, holidays, rows.index), rows.index)
        declared = self.splits
        if splits is not None:
            declared = joined_splits(declared, as_splits(splits, self.names, rows.index.tz))
        if calendar is self.calendar and declared == self.splits:
            return self
        return replace(self, calendar=calendar, splits=declared)

    def steps(self, rows: Prices, last: LastRow | None = None) -> Steps:
        screened = judge_prices(rows, self.screen, self.splits, last and last.memory)
        calendar = with_closures(self.calendar, rows.index)
        returns, end = returns_on(calendar, screened.prices, last)
        returns = self.adjust(returns.step_by_step(self.compounded))
        if self.lead_lag is not None:
            returns, end = without_lead_lag(self.lead_lag, returns, last, end)
        if len(screened.prices.logs) < len(rows.logs):  # The last row may have been a filler.
            end = end._replace(time=rows.index[-1])
        findings = screened.findings
        if last is None:
            findings += riskless_findings(self.names, self.riskless, rows.index)
        return Steps(returns, end._replace(memory=screened.memory), findings, screened.is_usual)

    def screen_notes(self, findings: Sequence[Finding]) -> tuple[Note, ...]:
        return screen_notes(findings)

    def adjust(self, returns: Returns) -> Returns:
        """Take the means out of returns on the calendar, and attach their seasonal scales."""
        assert returns.spans is not None
        assert returns.seasons is not None
        increments = returns.values - returns.spans * self.means
        return returns._replace(values=increments, scales=self._scales(returns.seasons))

    def horizon(self, last: LastRow | None, steps: int, holidays: Any = None) -> Horizon:
        assert last is not None
        calendar, now = self._ahead(last, holidays)
        ends = coming_steps(calendar, now, steps)
        starts = np.append(last.position, ends[:-1])
        scales = self._scales(calendar.seasons(starts, ends))
        if scales is not None and (through := self.trades_at_weekends).any():
            # These assets trade on the holidays too, and each adds a day's variance to its step.
            skipped = calendar.days_skipped(starts, ends)[:, None]
            spans_weekend = (ends - starts)[:, None] > skipped + 1
            factors = np.where(spans_weekend, scales**2, 1) + skipped
            scales = np.where(through, np.sqrt(factors), scales)
        times = calendar.clock.stamp(calendar.readings(ends), last.time.tz)
        next_mean = None if self.lead_lag is None else last.next_mean
        return Horizon(steps, times, scales, self.lead_lag, next_mean)

    def steps_until(self, last: LastRow | None, until: Any, holidays: Any = None) -> int:
        assert last is not None
        calendar, now = self._ahead(last, holidays)
        name, end = _named("until"), _end_of(until, last.time.tz)
        reading = int(calendar.clock.read(pd.DatetimeIndex([end]))[0])
        years = (reading - calendar.readings(np.array([now], np.int64))[0]) / (365.25 * DAY)
        if years * calendar.steps_per_year > MOST_STEPS:
            raise ValueError(
                f"{name} is {until}, about {years * calendar.steps_per_year:,.0f} steps ahead, and "
                f"the limit is {MOST_STEPS:,}. Pass an earlier time."
            )
        count = steps_up_to(calendar, now, reading) if end > last.time else 0
        if not count:
            next_time = self.horizon(last, 1, holidays).times[0]
            raise ValueError(
                f"{name} is {until}, but the prices already reach {show_time(last.time)}, and the "
                f"next step ends at {show_time(next_time)}. Pass that or later."
            )
        return count

    def _ahead(self, last: LastRow, holidays: Any) -> tuple[Calendar, int]:
        """Return the calendar of the coming steps, and the position that they follow."""
        calendar = with_holidays(self.calendar.with_recent_week(last.recent), holidays)
        if not isinstance(calendar, Days):
            return calendar, last.position
        # The day of a filler was no step, but neither is it still to come.
        days, _ = calendar.place(pd.DatetimeIndex([last.time]))
        return calendar, max(last.position, int(days[0]))

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `fit_prices` that the adjustment itself shows."""
        return {"screen": self.screen, "seasonal": self.factors is not None}

    @property
    def trades_at_weekends(self) -> np.ndarray:
        """Mark the assets that trade on days that are no steps, as Bitcoin does beside shares."""
        return np.isin(np.arange(len(self.names)), self.calendar.weekend_assets)

    def _scales(self, seasons: Ints) -> Floats | None:
        return None if self.factors is None else np.sqrt(self.factors[seasons])

    def _variance_per_year(self) -> Floats | float:
        """Return the variance of each asset's return over a year, in that of regular steps."""
        steps = self.calendar.steps_per_year
        if self.factors is None:
            return steps
        usual = replace(self.calendar, holidays=(), exchange=None, closures=())
        week = coming_steps(usual, 0, 1 + usual.steps_per_week)
        return steps * self.factors[self.calendar.seasons(week[:-1], week[1:])].mean(axis=0)

    @property
    def n_parameters(self) -> int:
        """The effective number of parameters, for the information criteria."""
        terms = 0 if self.lead_lag is None else int(np.count_nonzero(self.lead_lag))
        return len(self.means) + self.seasonal_degrees + terms

    def factor_table(self) -> pd.DataFrame | None:
        """Return the factors, with a row for each season and a column for each asset."""
        if self.factors is None:
            return None
        labels = pd.Index(self.calendar.season_names(), name="step")
        table = pd.DataFrame(self.factors, labels, self.names, copy=True)
        return table[labels != ""]

    def facts(self) -> dict[str, str]:
        """Return what a summary says of the prices, by label."""
        means = ", ".join(f"{mean:.3g}" for mean in self.means)
        if len(self.means) > _MOST_MEANS_SHOWN:
            means = f"{self.means.min():.3g} to {self.means.max():.3g}"
        calendar = str(self.calendar)
        if (at_weekends := self.trades_at_weekends).any():
            names = some(compress(self.names, at_weekends), show=str)
            calendar += f"; weekends are no steps, so the weekend's move of {names} counts in the "
            calendar += "step after it"
        facts = {
            "Prices": self.sample,
            **({"Screen": " ".join(self.findings)} if self.findings else {}),
            "Calendar": calendar,
            "Seasonal": self._seasons(),
            "Means": f"{means} a step; risk leaves them out by default",
        }
        return facts if self.lead_lag is None else {**facts, "Lead-lag": self._terms(self.lead_lag)}

    def annual_volatilities(self, process: Process) -> list[str]:
        """Return a summary's lines on the long-run volatilities over a year, if they are finite."""
        if process.growth() >= 0:
            return []
        covariance = process.predict(process.first_state(), 1)[0]
        if self.lead_lag is not None:
            # Over a year, what an innovation adds to later means sums to (I − Φ)⁻¹.
            total = np.linalg.inv(np.eye(process.dim) - self.lead_lag)
            covariance = total @ covariance @ total.T
        sizes = 100 * np.sqrt(np.diag(covariance) * self._variance_per_year())
        pairs = zip(self.names, sizes, strict=True)
        shown = ", ".join(f"{name} {size:.1f}" for name, size in pairs)
        if len(sizes) > _MOST_VOLATILITIES_SHOWN:
            middle = np.median(sizes)
            shown = f"from {sizes.min():.1f} to {sizes.max():.1f}, with median {middle:.1f}"
        return wrapped(f"Long-run volatility, in % a year with all seasons: {shown}.")

    def _terms(self, phi: Floats) -> str:
        pairs = sorted(np.argwhere(phi).tolist(), key=lambda pair: -abs(phi[pair[0], pair[1]]))
        terms = (f"{phi[i, j]:.2f} × {self.names[j]} for {self.names[i]}" for i, j in pairs)
        return f"the step before adds to the mean {some(terms, show=str)}"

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
        regular = regular_seasons(calendar)
        times, profile = calendar.bars[regular[:-1]], np.median(self.factors[regular], axis=1)
        parts = ["no profile over the day"]
        if np.ptp(profile) > 0:
            low, high = profile.argmin(), profile.argmax()
            parts = [
                f"from {profile[low]:.2g} at {time_of_day(times[low])} to {profile[high]:.2g} at "
                f"{time_of_day(times[high])}"
            ]
        if calendar.has_night:
            parts.append(f"the night {_range(self.factors[0])}")
        breaks = np.flatnonzero(~regular[:-1])[1 if calendar.has_night else 0 :]
        parts += [
            f"the break before {time_of_day(calendar.bars[bar])} {factors[bar]:.3g}"
            for bar in breaks[:3]
        ]
        if not all(calendar.weekdays):
            parts.append(f"a weekend or holiday {_range(self.factors[calendar.weekend])}")
        return f"variance over an average step's: {'; '.join(parts)}"

    def to_document(self) -> dict[str, Any]:
        """Return the adjustment as plain values and arrays."""
        return {
            "names": list(self.names),
            "calendar": calendar_document(self.calendar),
            "means": self.means.tolist(),
            "factors": self.factors,
            "lead_lag": self.lead_lag,
            "sample": self.sample,
            "span": self.span,
            "screen": self.screen,
            "findings": self.findings,
            "riskless": self.riskless,
            "splits": self.splits,
        }

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """Undo `to_document`. A damaged document raises a KeyError, TypeError or ValueError."""
        return cls(
            means=document["means"],
            names=tuple(map(str, document["names"])),
            calendar=calendar_from(document["calendar"]),
            factors=document["factors"],
            lead_lag=document["lead_lag"],
            sample=str(document["sample"]),
            span=tuple(map(int, document["span"] or ())) or None,
            screen=checked_mode(document["screen"]),
            findings=tuple(map(str, document["findings"])),
            riskless=tuple(map(operator.index, document["riskless"])),
            splits=tuple(Split(x, int(time), float(y)) for x, time, y in document["splits"]),
        )


def with_splits_and_holidays(document: dict[str, Any]) -> dict[str, Any]:
    """Migrate an adjustment of a fit of format 3, or of a state of format 1.

    Those keep a part of the calendar apart, may lack the span of the prices, and took up to four
    days for a holiday, even once.
    """
    calendar = {**document["calendar"], **document["calendar_details"], "exchange": None}
    if calendar.get("longest_holiday", 0) <= 4:
        calendar.pop("longest_holiday", None)
    return {"span": None, **document, "calendar": calendar, "splits": ()}


def _range(values: Floats) -> str:
    low, high = (f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _shaped(name: str, values: Any, shape: tuple[int, ...]) -> Floats:
    array = np.array(values)
    if array.shape != shape or array.dtype.kind not in "fi" or not np.isfinite(array).all():
        raise ValueError(f"{name} is not an array of finite numbers of shape {shape}")
    return read_only(array.astype(float))


def _end_of(until: Any, tz: Any) -> pd.Timestamp:
    """Return a time in the prices' zone. A date with no time stands for all of that day."""
    name, time = _named("until"), as_time(until, None)
    if time is None:
        raise ValueError(f"{name} is {until!r}, which is not a time; write '2026-03-13 16:00'.")
    if time.year > _LAST_YEAR:
        raise ValueError(f"{name} is {until}, and the limit is the year {_LAST_YEAR}.")
    if tz is None and time.tz is not None:
        raise ValueError(
            f"{name} is {until}, but the prices have no time zone; leave the zone out."
        )
    no_time_of_day = not isinstance(until, datetime) and ":" not in str(until)
    if no_time_of_day and time == time.normalize():
        time += pd.Timedelta(days=1, microseconds=-1)
    return as_time(time, tz)


class PriceOptions(NamedTuple):
    """The arguments of `fit_prices` that bear on the adjustment."""

    seasonal: bool = True
    screen: str = "auto"
    lead_lag: bool = True
    splits: tuple[Split, ...] = ()
    holidays: Any = None
    compounded: tuple[int, ...] = ()


def fit_adjustment(prices: Prices, options: PriceOptions) -> tuple[PriceAdjustment, Returns]:
    """Screen prices, and find their calendar, means and seasons; also return the adjusted steps."""
    seasonal, screen, lead_lag, splits, holidays, compounded = options
    index = prices.index
    require_enough(prices.names, np.isfinite(prices.logs).sum(axis=0))
    require_moving(prices)
    screened = screen_table(prices, screen, splits)
    prices, findings = screened.prices, screened.findings
    priced = np.isfinite(prices.logs)
    try:
        require_enough(prices.names, priced.sum(axis=0))
        require_one_calendar(prices)
        calendar = with_holidays(find_calendar(prices.index, priced), holidays, index)
        calendar = with_closures(calendar, index)
        returns, last = returns_on(calendar, prices)
        require_usable(prices.names, returns)
    except ValueError as error:  # What the screen set aside may be the cause.
        raise ValueError(" ".join([str(error), *describe(findings, 5)])) from None
    returns = returns.step_by_step(compounded)
    assert returns.spans is not None
    assert returns.seasons is not None

    seen = ~np.isnan(returns.values)
    adjustment = PriceAdjustment(
        np.nansum(returns.values, axis=0) / (returns.spans * seen).sum(axis=0),
        names=prices.names,
        calendar=calendar,
        sample=_describe_sample(prices, returns),
        span=tuple(microseconds(prices.index[[0, -1]]).tolist()),
        screen=screen,
        findings=tuple(describe(findings)),
        riskless=screened.riskless,
        splits=splits,
    )
    if seasonal and calendar.n_seasons > 1:
        adjustment = _with_factors(adjustment, adjustment.adjust(returns))
        if isinstance(calendar, TradingHours):
            notes = _short_sample_notes(calendar, returns.seasons)
            returns = returns._replace(notes=(*returns.notes, *notes))
    returns = adjustment.adjust(returns)
    if lead_lag and (phi := fit_lead_lag(returns, adjustment.riskless)) is not None:
        adjustment = replace(adjustment, lead_lag=phi)
        returns, _ = without_lead_lag(phi, returns, None, last)
    return adjustment, returns


def _with_factors(adjustment: PriceAdjustment, returns: Returns) -> PriceAdjustment:
    """Fit the seasonal factors, for each group of assets that can share them.

    Assets that trade through the weekend share none with those that do not. An odd asset has its
    own, and a riskless one has none.
    """
    calendar, seasons = adjustment.calendar, returns.seasons
    assert seasons is not None
    groups = []
    for kind in (adjustment.trades_at_weekends, ~adjustment.trades_at_weekends):
        columns = np.setdiff1d(np.flatnonzero(kind), adjustment.riskless)
        odd = odd_columns(calendar, returns.innovations[:, columns], seasons)
        groups += [columns[~odd], *columns[odd, None]]
    factors, degrees = np.ones((calendar.n_seasons, len(adjustment.names))), 0
    for group in filter(len, groups):
        own, first_rows = returns.values.take(group, axis=1), returns.first_rows[group]
        factors[:, group], used = fit_factors(calendar, own, seasons, first_rows)
        degrees += used
    return replace(adjustment, factors=factors, seasonal_degrees=degrees)


def _short_sample_notes(hours: TradingHours, seasons: Ints) -> list[Note]:
    notes = []
    days = len(seasons) / len(hours.bars)
    if not has_profile(hours, seasons):
        text = (
            f"The prices cover {days:.1f} trading days, too few for a profile of the variance over "
            "the day, so there is none."
        )
        notes.append(Note("no_profile", text))
    if hours.is_break.any() and days < _FEWEST_NIGHTS:
        text = (
            f"With {counted(round(days), 'trading day')}, the variance of the "
            "night and the weekend rests partly on what is usual for markets. Fit a month or more "
            "before you rely on risk across them."
        )
        notes.append(Note("few_nights", text))
    return notes


def _describe_sample(prices: Prices, returns: Returns) -> str:
    ends = returns.labels
    text = f"{len(ends):,} steps, ending from {show_time(ends[0])} to {show_time(ends[-1])}"
    if missing := int(np.isnan(returns.values).sum()):
        text += f"; {missing:,} prices ({missing / returns.values.size:.1%}) are missing"
        if absent := int((prices.index.get_indexer(ends) < 0).sum()):
            text += f"; {absent:,} of the steps had no row"
    return text
