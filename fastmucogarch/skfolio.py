"""The component model as a covariance estimator for skfolio. Needs the extra `skfolio`."""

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

from ._api.fit import fit_quietly
from ._core.arguments import whole
from ._core.messages import Note, warn
from ._core.options import checked_options
from ._core.returns import Returns, asset_names
from ._market.fit import forecast_warnings
from ._market.prices.findings import riskless_findings, screen_notes
from ._market.prices.screen import Mended, checked_mode, screen_returns

__all__ = ["COGARCHCovariance"]

_LEAST_VARIANCE = 1e-14  # Of a riskless asset. skfolio refuses a variance of nearly zero.
# An estimate takes the assets that have so many returns in so many of its latest rows. Judgements:
# a month is the least that gives a variance, and an asset with less in a year is no longer traded.
_FEWEST_RETURNS, _LATEST_ROWS = 20, 250


class COGARCHCovariance(BaseCovariance):
    """The component COGARCH's forecast of the covariance of the coming returns.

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
        Whether the returns' mean is zero. Otherwise each estimate subtracts its window's mean.
    screen : {"auto", "strict", "off"}
        As in `fit_prices`, for the prices that the returns compound to.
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
        The latest good estimate, with the names of the columns. It leaves out riskless assets,
        and those with too few returns.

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
    _filtered: Any
    _history: pd.DataFrame  # The returns since the start of the latest estimate's window,
    _screened: Mended  # and what the screen makes of them.
    _risky: Any  # The columns that the model has,
    _variances: Any  # and each column's in the window, which stands for a riskless one's.
    _active: Any  # Whether each asset is listed at the last row.
    _named: bool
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
        names, index = getattr(X, "columns", None), getattr(X, "index", None)
        labels = asset_names(None if names is None else tuple(map(str, names)), returns.shape[1])
        self._named = names is not None
        self._estimate(pd.DataFrame(returns, index, labels), len(returns))
        self._active = active
        self._warn_of(self._screened.findings, self._screened.riskless)
        self._unfitted = 0
        return self._forecast()

    def partial_fit(self, X: Any, y: None = None, *, active_mask: Any = None) -> Self:
        """Take the returns that follow those seen so far. The first call is `fit`."""
        if not hasattr(self, "result_"):
            return self.fit(X, active_mask=active_mask)
        returns, active = self._checked(X, active_mask, reset=False)
        unfitted = self._unfitted + len(returns)
        is_due = self.refit_every is not None and unfitted >= self.refit_every
        old = self._history
        known = {(found.asset, found.start, found.kind) for found in self._screened.findings}
        index = getattr(X, "index", None)
        if not isinstance(old.index, pd.DatetimeIndex) or not isinstance(index, pd.DatetimeIndex):
            old, index = old.reset_index(drop=True), range(len(old), len(old) + len(returns))
        history = pd.concat([old, pd.DataFrame(returns, index, old.columns)])
        if not (is_due and self._refit(history, unfitted)):
            self._go_on(history, len(returns))
        self._active = active
        findings = self._screened.findings
        self._warn_of([new for new in findings if (new.asset, new.start, new.kind) not in known])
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

    def _refit(self, history: pd.DataFrame, unfitted: int) -> bool:
        """Take the latest good one of the estimates that are due; tell whether there was one."""
        assert self.refit_every is not None
        for rows_after in range(unfitted % self.refit_every, unfitted, self.refit_every):
            try:
                self._estimate(history, len(history) - rows_after)
            except (ValueError, ArithmeticError) as error:
                text = f"A new estimate failed, so the last good model carries on. {error}"
                warn([Note("refit_failed", text)])
            else:
                return True
        return False

    def _estimate(self, history: pd.DataFrame, end: int) -> None:
        """Fit the window that ends at row `end`, and filter on to the last row."""
        first = 0 if self.window_size is None else max(0, end - self.window_size)
        window, _, _, riskless = self._screen(history.iloc[first:end])
        seen = ~np.isnan(window.values)
        steps = np.maximum((seen if window.spans is None else seen * window.spans).sum(axis=0), 1)
        location = np.nansum(window.values, axis=0) / steps * (not self.assume_centered)
        too_few = history.iloc[first:end].tail(_LATEST_ROWS).count().to_numpy() < _FEWEST_RETURNS
        if not too_few.all():  # Otherwise the fit says what is lacking.
            location[too_few] = np.nan
        risky = np.setdiff1d(np.flatnonzero(~np.isnan(location)), riskless)
        centred = self._centred(window, location, risky)
        result = fit_quietly(centred, "components", self._options, screen="off")
        warn(forecast_warnings(result._estimate))
        screened = self._screen(history.iloc[first:])
        self._filtered = result.filter(self._centred(screened.returns, location, risky))
        self._history, self._screened, self._risky = history.iloc[first:], screened, risky
        self._variances = np.nansum((window.values - location) ** 2, axis=0) / steps
        self.location_, self.result_ = location, result

    def _go_on(self, history: pd.DataFrame, n_new: int) -> None:
        """Filter the new rows; or all again, if the screen has changed its mind on earlier ones."""
        old, screened = self._screened.returns, self._screen(history)
        returns = self._centred(screened.returns, self.location_, self._risky)
        new = screened.returns
        same_form = new.is_plain == old.is_plain and np.array_equal(new.first_rows, old.first_rows)
        if screened.revises[-n_new:].any() or not same_form:
            self._filtered = self.result_.filter(returns)
        else:
            self._filtered = self._filtered.update(returns.rows(len(old.values), len(history)))
        self._history, self._screened = history, screened

    def _screen(self, rows: pd.DataFrame) -> Mended:
        returns = Returns(np.ascontiguousarray(rows), tuple(rows.columns), rows.index)
        return screen_returns(returns, self.screen, simple=True)

    def _centred(self, returns: Returns, location: Any, risky: Any) -> Returns:
        values = returns.values - location * (1 if returns.spans is None else returns.spans)
        names = returns.names if self._named else None
        return returns._replace(values=values, names=names, labels=None).columns(risky)

    def _warn_of(self, findings: list[Any], riskless: tuple[int, ...] = ()) -> None:
        history = self._history
        unlisted = set(history.columns[~self._active])
        findings = [each for each in findings if each.kind != "ended" or each.asset not in unlisted]
        findings = [*findings, *riskless_findings(history.columns, riskless, history.index)]
        warn(screen_notes(findings, "screen='strict' leaves out splits too, and 'off' nothing."))

    def _forecast(self) -> Self:
        total = self._filtered.forecast(self.horizon).total_covariance
        covariance = np.diag(np.maximum(self._variances, _LEAST_VARIANCE))
        covariance[np.ix_(self._risky, self._risky)] = total / self.horizon
        absent = np.isnan(self.location_) | ~self._active
        covariance[absent] = covariance[:, absent] = np.nan
        self._set_covariance(covariance)
        return self
