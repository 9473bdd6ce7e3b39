"""The component model as a covariance estimator for skfolio. Needs the extra `skfolio`."""

from typing import Any, Self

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
from ._estimators.fit import checked_method, forecast_warnings
from ._runtime.arguments import whole
from ._runtime.messages import Note, warn

__all__ = ["COGARCHCovariance"]


class COGARCHCovariance(BaseCovariance):
    """The component COGARCH's forecast of the covariance of the coming returns.

    Parameters
    ----------
    components : int
        How many, from 1 to 4.
    leverage : bool
        Whether falls may count for more than rises.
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
        The latest good estimate, with the names of the columns.

    Examples
    --------
    >>> from fastmucogarch.skfolio import COGARCHCovariance
    >>> returns = fm.presets.example1().simulate(2_000, seed=0).returns
    >>> COGARCHCovariance().fit(returns[:1_900]).partial_fit(returns[1_900:]).covariance_.shape
    (2, 2)
    """

    location_: Any
    _filtered: Any
    _history: list[Any]  # The returns that the next estimate may need.
    _unfitted: int  # The returns since an estimate was last due.
    _columns: Any

    def __init__(
        self,
        *,
        components: int = 2,
        leverage: bool = True,
        horizon: int = 1,
        refit_every: int | None = 250,
        window_size: int | None = None,
        assume_centered: bool = False,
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
        self.horizon = horizon
        self.refit_every = refit_every
        self.window_size = window_size
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: None = None) -> Self:
        """Estimate the model from returns, (n, d), oldest first and with none missing."""
        self._check_parameters()
        returns = validate_data(self, X, dtype=float, copy=True)
        self._columns = getattr(X, "columns", None)
        self._estimate(returns, len(returns))
        self._unfitted = 0
        return self._forecast()

    def partial_fit(self, X: Any, y: None = None) -> Self:
        """Take the returns that follow those seen so far. The first call is `fit`."""
        if not hasattr(self, "result_"):
            return self.fit(X)
        self._check_parameters()
        returns = validate_data(self, X, dtype=float, copy=True, reset=False)
        unfitted = self._unfitted + len(returns)
        is_due = self.refit_every is not None and unfitted >= self.refit_every
        if not (is_due and self._refit(np.vstack([*self._history, returns]), unfitted)):
            self._filtered = self._filtered.update(returns - self.location_)
            self._history.append(returns)
        self._unfitted = unfitted if self.refit_every is None else unfitted % self.refit_every
        return self._forecast()

    @property
    def _options(self) -> dict[str, Any]:
        return {"components": self.components, "leverage": self.leverage, "n_jobs": self.n_jobs}

    def _check_parameters(self) -> None:
        checked_method("components", self._options)
        whole("horizon", self.horizon)
        for name in ("refit_every", "window_size"):
            if getattr(self, name) is not None:
                whole(name, getattr(self, name))

    def _refit(self, history: Any, unfitted: int) -> bool:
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

    def _estimate(self, history: Any, end: int) -> None:
        """Fit the window that ends at row `end`, and filter on to the last row."""
        first = 0 if self.window_size is None else max(0, end - self.window_size)
        window = history[first:end]
        location = np.zeros(window.shape[1]) if self.assume_centered else window.mean(axis=0)
        centred = window - location
        if self._columns is not None:
            centred = pd.DataFrame(centred, columns=self._columns)
        result = fit_quietly(centred, "components", self._options)
        warn(forecast_warnings(result._estimate))
        self._filtered = result.filter(history[first:] - location)
        self._history = [history[first:]]
        self.location_ = location
        self.result_ = result

    def _forecast(self) -> Self:
        total = self._filtered.forecast(self.horizon).total_covariance
        self._set_covariance(total / self.horizon)
        return self
