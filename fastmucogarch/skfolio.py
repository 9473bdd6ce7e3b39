"""The component model as a covariance estimator for skfolio. Needs the extra `skfolio`."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

try:
    from skfolio.moments import BaseCovariance
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError(
        "fastmucogarch.skfolio needs skfolio: pip install skfolio, or the extra 'skfolio'."
    ) from error

from ._api.lookup import method_named
from ._api.result import FitResult
from ._core.arguments import whole
from ._core.messages import Note, warn
from ._core.options import checked_options
from ._core.returns import asset_names, show_time, times_of
from ._market.fit import estimate_prices, filter_data, forecast_warnings
from ._market.prices.adjustment import PriceOptions
from ._market.prices.findings import Finding, screen_notes
from ._market.prices.prices import Prices
from ._market.prices.screen import checked_mode, screen_table
from ._market.risk.forecast import forecast

__all__ = ["COGARCHCovariance"]

_LEAST_VARIANCE = 1e-14  # Of a riskless asset. skfolio refuses a variance of nearly zero.
# An estimate takes the assets that have so many returns in so many of its latest rows. Judgements:
# a month is the least that gives a variance, and an asset with less in a year is no longer traded.
_FEWEST_RETURNS, _LATEST_ROWS = 20, 250
_PER_CENT = 0.2  # Returns with a larger mean size are taken to be in per cent.
# The screen's findings are named once each, and the gaps between folds are meant.
_OTHERWISE_HANDLED = ("screen", "skipped_days")
_FIRST_DAY = np.datetime64("1970-01-01", "us")  # Of rows that have no times. They become weekdays.


class COGARCHCovariance(BaseCovariance):
    """The component COGARCH's forecast of the covariance of the coming returns.

    The returns are compounded to prices, which are fitted as by `fit_prices`.

    A return may be NaN, as before a listing or on a holiday. Each other return counts for its own
    period alone. An asset with under 20 returns in an estimate's last 250 rows is NaN in the
    results, which skfolio's optimisers take as not investable, until a later estimate has it.

    Parameters
    ----------
    components : int
        How many, from 1 to 4.
    leverage : bool
        Whether falls may count for more than rises.
    multipliers : bool
        Whether each asset's variance, and the market's, get a multiplier of their own.
    horizon : int
        `covariance_` is the mean over this many coming periods; take the holding period.
    refit_every : int or None
        `partial_fit` estimates the model again after this many returns, or never. In between it
        only filters. If an estimate fails, it warns, and the last good model carries on. The
        forecasts do not depend on how the returns are split into calls.
    window_size : int, optional
        Each estimate takes only this many of the latest returns.
    assume_centered : bool
        Whether the returns' mean is zero. Otherwise each estimate takes its window's.
    screen : {"auto", "strict", "off"}
        As in `fit_prices`.
    n_jobs : int, optional
        Threads; all cores by default.
    nearest, higham, higham_max_iteration
        As in skfolio's `BaseCovariance`.

    Attributes
    ----------
    covariance_ : ndarray, shape (d, d)
        Of one period's returns, in the square of their unit.
    location_ : ndarray, shape (d,)
    result_ : FitResult
        The latest good fit to the prices. It leaves out the assets with too few returns.

    Examples
    --------
    >>> from fastmucogarch.skfolio import COGARCHCovariance
    >>> returns = fm.presets.example1().simulate(2_000, seed=0).returns
    >>> COGARCHCovariance().fit(returns[:1_900]).partial_fit(returns[1_900:]).covariance_.shape
    (2, 2)
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"active_mask": True}
    __metadata_request__partial_fit: ClassVar[dict[str, bool]] = {"active_mask": True}

    location_: Any
    _run: Any  # The filter, up to the last row.
    _logs: pd.DataFrame  # The log prices since the start of the latest estimate's window,
    _fitted: Any  # and the columns of them that it has.
    _unit: int  # 100 for returns in per cent, and else 1.
    _is_dated: bool
    _active: Any  # Whether each asset is listed at the last row.
    _found: set[Any]  # What the screen has warned of.
    _unfitted: int  # The returns since an estimate was last due.

    def __init__(
        self,
        *,
        components: int = 2,
        leverage: bool = True,
        multipliers: bool = True,
        horizon: int = 1,
        refit_every: int | None = 250,
        window_size: int | None = None,
        assume_centered: bool = False,
        screen: str = "auto",
        n_jobs: int | None = None,
        nearest: bool = True,
        higham: bool = False,
        higham_max_iteration: int = 100,
    ) -> None:
        super().__init__(
            assume_centered=assume_centered,
            nearest=nearest,
            higham=higham,
            higham_max_iteration=higham_max_iteration,
        )
        self.components = components
        self.leverage = leverage
        self.multipliers = multipliers
        self.horizon = horizon
        self.refit_every = refit_every
        self.window_size = window_size
        self.screen = screen
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: None = None, *, active_mask: Any = None) -> Self:
        """Estimate the model from returns, (n, d), oldest first.

        `active_mask`, (n, d), is False where an asset is not listed. Those returns are not used,
        and an asset that is not listed at the last row is NaN in `covariance_`.
        """
        returns, active = self._checked(X, active_mask, reset=True)
        names, times = getattr(X, "columns", None), _times(X)
        labels = asset_names(None if names is None else tuple(map(str, names)), returns.shape[1])
        self._is_dated = times is not None
        if times is None:
            days = np.busday_offset(_FIRST_DAY.astype("M8[D]"), range(len(returns)))
            times = pd.DatetimeIndex(days.astype(_FIRST_DAY.dtype))
        sizes = pd.DataFrame(returns).abs().mean(axis=1)
        self._unit = 100 if sizes.median() > _PER_CENT else 1
        logs = pd.DataFrame(self._compounded(returns, 0.0), times, labels)
        self._estimate(logs, len(logs))
        self._active, self._found = active, set()
        self._warn_of_findings()
        self._unfitted = 0
        return self._forecast()

    def partial_fit(self, X: Any, y: None = None, *, active_mask: Any = None) -> Self:
        """Take the returns that follow those seen so far. The first call is `fit`."""
        if not hasattr(self, "result_"):
            return self.fit(X, active_mask=active_mask)
        returns, active = self._checked(X, active_mask, reset=False)
        unfitted = self._unfitted + len(returns)
        is_due = self.refit_every is not None and unfitted >= self.refit_every
        old, times = self._logs, _times(X) if self._is_dated else None
        if times is None:
            times = self._run.horizon(len(returns)).times
        elif times[0] <= old.index[-1]:
            raise ValueError(
                f"X starts at {show_time(times[0])}, but the returns up to "
                f"{show_time(old.index[-1])} have been seen. Pass only the later ones."
            )
        new = self._compounded(returns, old.ffill().iloc[-1].fillna(0).to_numpy())
        logs = pd.concat([old, pd.DataFrame(new, times, old.columns)])
        if not (is_due and self._refit(logs, unfitted)):
            self._go_on(logs, len(returns))
        self._active = active
        self._warn_of_findings()
        self._unfitted = unfitted if self.refit_every is None else unfitted % self.refit_every
        return self._forecast()

    @property
    def _options(self) -> dict[str, Any]:
        names = "components", "leverage", "multipliers", "n_jobs"
        return {name: getattr(self, name) for name in names}

    def _checked(self, X: Any, active_mask: Any, reset: bool) -> tuple[Any, Any]:
        """Return the returns, NaN where an asset is not listed, and the mask's last row."""
        self._check_parameters()
        returns = validate_data(self, X, dtype=float, reset=reset, ensure_all_finite="allow-nan")
        active = np.ones(returns.shape, bool) if active_mask is None else np.asarray(active_mask)
        if active.shape != returns.shape or active.dtype != bool:
            raise ValueError(
                f"active_mask has shape {active.shape} and type {active.dtype}; pass booleans of "
                f"the shape of X, {returns.shape}."
            )
        return np.where(active, returns, np.nan), active[-1].copy()

    def _check_parameters(self) -> None:
        checked_options("components", self._options)
        checked_mode(self.screen)
        whole("horizon", self.horizon)
        for name in ("refit_every", "window_size"):
            if getattr(self, name) is not None:
                whole(name, getattr(self, name))

    def _refit(self, logs: pd.DataFrame, unfitted: int) -> bool:
        """Take the latest good one of the estimates that are due; tell whether there was one."""
        assert self.refit_every is not None
        for rows_after in range(unfitted % self.refit_every, unfitted, self.refit_every):
            try:
                self._estimate(logs, len(logs) - rows_after)
            except (ValueError, ArithmeticError) as error:
                text = f"A new estimate failed, so the last good model carries on. {error}"
                warn([Note("refit_failed", text)])
            else:
                return True
        return False

    def _compounded(self, returns: Any, start: Any) -> Any:
        """Return the log prices after simple returns; NaN where a return is."""
        fractions = returns / self._unit
        # No price can follow a loss of 100% or more, so that counts as a log return.
        moves = np.log1p(fractions, out=fractions.copy(), where=fractions > -1)
        return np.where(np.isnan(moves), np.nan, start + np.nancumsum(moves, axis=0))

    def _estimate(self, logs: pd.DataFrame, end: int) -> None:
        """Fit the window that ends at row `end`, and filter on to the last row."""
        first = 0 if self.window_size is None else max(0, end - self.window_size)
        window = logs.iloc[first:end]
        fitted = window.tail(_LATEST_ROWS).count().to_numpy() > _FEWEST_RETURNS
        fitted |= not fitted.any()  # The fit then says what is lacking.
        prices = _as_prices(window, fitted)
        of_prices = PriceOptions(self._is_dated, self.screen, compounded=_with_gaps(prices))
        estimate = estimate_prices(prices, method_named("components"), self._options, of_prices)
        notes = forecast_warnings(estimate)
        warn([note for note in notes if getattr(note, "code", None) not in _OTHERWISE_HANDLED])
        logs = logs.iloc[first:]
        self._run = _filtered(estimate, _as_prices(logs, fitted))
        self._logs, self._fitted, self.result_ = logs, fitted, FitResult(estimate, prices)

        # The mean of a simple return, from the mean and the variance of its logarithm.
        means = np.expm1(
            self._run.adjustment.means + self._run.process.long_run_std_devs() ** 2 / 2
        )
        self.location_ = np.full(len(fitted), np.nan)
        self.location_[fitted] = 0 if self.assume_centered else self._unit * means

    def _go_on(self, logs: pd.DataFrame, n_new: int) -> None:
        """Filter the new rows; or all again, if they bring some asset's first gap."""
        prices = _as_prices(logs, self._fitted)
        if _with_gaps(prices) == self._run.adjustment.compounded:
            self._run = self._run.update(prices.rows(len(logs) - n_new, len(logs)))
        else:
            self._run = _filtered(self.result_._estimate, prices)
        self._logs = logs

    def _warn_of_findings(self) -> None:
        """Name what the screen has newly found. An asset that is no longer listed may end."""
        unlisted = set(self._logs.columns[~self._active])

        def is_news(finding: Finding) -> bool:
            key = finding.asset, finding.start, finding.kind
            is_known = key in self._found
            self._found.add(key)
            return not is_known and not (finding.kind == "ended" and finding.asset in unlisted)

        findings = screen_table(_as_prices(self._logs, self._fitted), self.screen).findings
        remedy = "Correct the returns that are wrong; with screen='off', all are taken as they are."
        warn(screen_notes(list(filter(is_news, findings)), remedy))

    def _forecast(self) -> Self:
        of_fitted = forecast(self._run, self.horizon).total_covariance / self.horizon
        if self.assume_centered:  # The second moments are then about zero.
            of_fitted += np.outer(self._run.adjustment.means, self._run.adjustment.means)
        np.fill_diagonal(of_fitted, np.maximum(of_fitted.diagonal(), _LEAST_VARIANCE))
        covariance = np.full((len(self._fitted), len(self._fitted)), np.nan)
        covariance[np.ix_(self._fitted, self._fitted)] = self._unit**2 * of_fitted
        covariance[~self._active] = covariance[:, ~self._active] = np.nan
        self._set_covariance(covariance)
        return self


def _times(X: Any) -> Any:
    """Return the times of the rows; None unless each is later than the one before."""
    times = times_of(X.index) if isinstance(X, pd.DataFrame) else None
    is_usable = times is not None and times.is_unique and times.is_monotonic_increasing
    return times if is_usable else None


def _as_prices(logs: pd.DataFrame, columns: Any) -> Prices:
    chosen = logs.loc[:, columns]
    # Each return is of a whole period, so the last row is never an unfinished one.
    return Prices(np.ascontiguousarray(chosen), tuple(chosen), chosen.index, (), is_newest=False)


def _with_gaps(prices: Prices) -> tuple[int, ...]:
    """Return the columns that lack a price after their first."""
    priced = ~np.isnan(prices.logs)
    return tuple(np.flatnonzero((priced[:-1] & ~priced[1:]).any(axis=0)).tolist())


def _filtered(estimate: Any, prices: Prices) -> Any:
    adjustment = replace(estimate.adjustment, compounded=_with_gaps(prices))
    return filter_data(replace(estimate, adjustment=adjustment), prices)
