"""The result of a fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastmucogarch_kernels.options import Floats

from .._core.arguments import probability, whole
from .._core.files import PathLike, to_json, write_text
from .._core.messages import warn
from .._core.parallel import Seed
from .._core.returns import Returns, as_returns, asset_names, matched_returns
from .._engine.estimators.base import Estimate
from .._engine.estimators.fit import all_warnings, is_about_inference
from .._engine.estimators.gmm_inference import j_test
from .._engine.estimators.inference import HypothesisTest, wald_test
from .._engine.estimators.summary import (
    Summary,
    information_criteria,
    j_statistic,
    plot_fit,
    summarise,
    summarise_in_html,
)
from .._engine.moments import has_moments
from .._engine.statistics.accumulator import MomentAccumulator, Totals
from .._engine.statistics.sample import sample_moments
from .lookup import public_model
from .models import MUCOGARCH

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from .._engine.bootstrap import Bootstrap
    from .._market.filtered import Filtered

#: A pickled result holds its data up to this many numbers, 8 MB: a judgement.
_MOST_PICKLED = 2**20
#: A fit copies up to this many numbers, 2 MB. A copy of more would take a good part of its time.
_MOST_COPIED = 2**18
_MOST_REPLICATIONS = 10**6  # Of a bootstrap: hours of fits, and more than any quantile needs.


def snapshot(returns: Any) -> Returns | Totals:
    """Return what a user passed, in a form that later changes to it do not reach."""
    if isinstance(returns, MomentAccumulator):
        return returns._snapshot()
    return as_returns(returns).snapshot(_MOST_COPIED)


def verified(data: Returns | Totals) -> Returns | Totals:
    """Return a snapshot, or raise if it was too large to copy and has changed."""
    return data.verified() if isinstance(data, Returns) else data


def _require_returns(data: Returns | Totals, call: str) -> Returns:
    if isinstance(data, Totals):
        raise ValueError(f"An accumulator keeps no returns: call {call}.")
    return data


def _count(data: Any) -> int:
    """Return about how many numbers a result's data hold."""
    if isinstance(data, Totals):
        return data.numbers
    return 0 if data is None else (data.values if isinstance(data, Returns) else data.logs).size


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """Estimates with their uncertainty. Results come from `fit`, `fit_prices`, `GMM` and `load`.

    Examples
    --------
    >>> result = fm.fit(fm.presets.example1().simulate(100_000, seed=0).returns)
    >>> result.conf_int().shape
    (10, 2)
    >>> result.filter().forecast(5).covariance.shape
    (5, 2, 2)
    """

    _estimate: Estimate
    _fitted_data: Any = None  # Prices, or a `snapshot`; None after `load`.

    @cached_property
    def model(self) -> Any:
        """The fitted `MUCOGARCH` or `ComponentCOGARCH`, with the fit's noise and step."""
        return public_model(self._estimate.process)

    @property
    def method(self) -> str:
        """The estimator's name."""
        return self._estimate.method.name

    @property
    def structure(self) -> str | None:
        """The structure of A and B; None for the component model."""
        return self._estimate.options.get("structure")

    @property
    def nobs(self) -> int:
        """The number of returns, or of the steps of prices that were fitted."""
        return self._estimate.nobs

    @property
    def objective(self) -> float:
        """The GMM criterion, minus the mean quasi-log-likelihood, or the distance of the scores."""
        return self._estimate.objective

    @property
    def converged(self) -> bool:
        """Whether the search met its tolerance."""
        return bool(self._estimate.converged)

    @property
    def assets(self) -> tuple[str, ...] | None:
        """The labels of the returns' columns, if they had any."""
        return self._estimate.assets

    @property
    def loglikelihood(self) -> float | None:
        """The filter's quasi-log-likelihood of the data; None for GMM."""
        return self._estimate.loglikelihood

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, which counts all that was taken from the data; None for GMM."""
        return information_criteria(self._estimate)[0]

    @property
    def bic(self) -> float | None:
        """Schwarz's criterion, likewise; None for GMM."""
        return information_criteria(self._estimate)[1]

    def _series(self, values: Floats, name: str) -> "pd.Series":
        import pandas as pd

        return pd.Series(values, index=list(self._estimate.params), name=name, copy=True)

    @property
    def params(self) -> "pd.Series":
        """The estimates, labelled A[1,1], A[1,2], … or decay[1], outer[1], …"""
        return self._series(self._estimate.values, "params")

    @property
    def std_err(self) -> "pd.Series":
        """Sandwich standard errors; NaN where there are none, and `warnings` says why."""
        self._warn_of_inference()
        return self._series(self._estimate.errors, "std_err")

    @property
    def _errors_for_tests(self) -> Floats:
        self._warn_of_inference()
        errors = self._estimate.errors
        return np.full_like(errors, np.nan) if self._estimate.no_inference_reason else errors

    @property
    def tvalues(self) -> "pd.Series":
        """The estimates over their standard errors."""
        return (self.params / self._errors_for_tests).rename("tvalues")

    @property
    def pvalues(self) -> "pd.Series":
        """Two-sided p-values of `tvalues`: normal, or Student's if batches gave the errors."""
        from scipy.special import stdtr

        return (2 * stdtr(self._estimate.degrees, -self.tvalues.abs())).rename("pvalues")

    @property
    def param_cov(self) -> "pd.DataFrame":
        """The covariance of the estimates."""
        import pandas as pd

        self._warn_of_inference()
        labels = list(self._estimate.params)
        return pd.DataFrame(self._estimate.covariance, index=labels, columns=labels, copy=True)

    @property
    def noise_params(self) -> "pd.DataFrame":
        """The noise's `rate` and `brownian_share`, with their `std_err`, if they were estimated."""
        import pandas as pd

        table = pd.DataFrame(self._estimate.noise_rows(), columns=["name", "estimate", "std_err"])
        return table.set_index("name")

    @property
    def multiplier_params(self) -> "pd.DataFrame | None":
        """The multipliers' numbers, with a row for each asset and a last for the market; or None.

        A multiplier has a fast and a slow term, each with a `decay` per unit of time, a `weight`
        and a `leverage`.
        """

        multipliers = getattr(self._estimate.process, "multipliers", None)
        return multipliers and multipliers.to_frame(asset_names(self.assets, self.model.dim))

    @property
    def seasonal_factors(self) -> "pd.DataFrame | None":
        """Each kind of step's variance over an average step's, by asset; None without seasons."""
        adjustment = self._estimate.adjustment
        return None if adjustment is None else adjustment.factor_table()

    @property
    def lead_lag(self) -> "pd.DataFrame | None":
        """What each asset's mean takes of each return of the step before; None if no term entered.

        The rows are the assets that follow, and the columns those that lead.
        """
        import pandas as pd

        adjustment = self._estimate.adjustment
        if adjustment is None or adjustment.lead_lag is None:
            return None
        rows, columns = (pd.Index(adjustment.names, name=name) for name in ("asset", "previous"))
        return pd.DataFrame(adjustment.lead_lag, rows, columns, copy=True)

    @property
    def on_boundary(self) -> bool:
        """Whether the estimate is at a bound or at the edge of the admissible region."""
        return bool(self._estimate.boundary)

    @property
    def bandwidth(self) -> int | None:
        """The bandwidth behind a GMM fit's standard errors, given or automatic."""
        return self._estimate.details.get("bandwidth", self._estimate.options.get("bandwidth"))

    @property
    def j_stat(self) -> float:
        """(n − lags) times the GMM criterion; NaN for the other methods."""
        return j_statistic(self._estimate)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """All that `summary` warns of.

        Those about standard errors, intervals and tests alone are issued when these are asked for,
        and the others by the fit.
        """
        return all_warnings(self._estimate)

    @property
    def _fit_warnings(self) -> list[str]:
        return [note for note in self.warnings if not is_about_inference(note)]

    def _warn_of_inference(self) -> None:
        warn(filter(is_about_inference, self.warnings))

    def conf_int(self, alpha: float = 0.05) -> "pd.DataFrame":
        """Return intervals of level 1 − alpha, in the columns `lower` and `upper`.

        They are NaN where they would not hold, and a warning says why.
        """
        import pandas as pd

        half = self._estimate.critical_value(probability("alpha", alpha)) * self._errors_for_tests
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    def wald_test(self, restriction: ArrayLike, value: ArrayLike = 0.0) -> HypothesisTest:
        """Test `restriction @ params == value`.

        `restriction` has shape (k, q), or names parameters, such as `["A[1,2]", "A[2,1]"]`. Or it
        is a string of linear equations, such as `"A[1,2] = 0, A[2,1] = 0"` or `"B[1,1] = B[2,2]"`.
        """
        self._warn_of_inference()
        return wald_test(self._estimate, restriction, value)

    def j_test(self, *, returns: Any = None) -> HypothesisTest:
        """Test a GMM fit's over-identifying restrictions, with the law that its weight implies.

        The fit has made this test. Only after `load` of a file of format 3 or older, pass the
        `returns` that were fitted.
        """
        if self.method != "gmm":
            raise ValueError(f"j_test needs a fit by method='gmm'; this one is by {self.method!r}.")
        made = self._estimate.details.get("j_test")
        if made is None or returns is not None:
            return j_test(self._estimate, self._data(returns, "j_test(returns=...)"))
        return HypothesisTest(
            **{**made, "pvalue": np.nan if made["pvalue"] is None else made["pvalue"]}
        )

    def bootstrap(
        self, replications: int = 199, *, seed: Seed = 0, n_jobs: int | None = None
    ) -> "Bootstrap":
        """Simulate samples of this size from the fitted model, and fit each as this one was."""
        from .._engine.bootstrap import bootstrap

        replications = whole("replications", replications, 2, _MOST_REPLICATIONS)
        return bootstrap(self._estimate, replications, seed, n_jobs)

    def filter(self, data: Any = None) -> "Filtered":
        """Predict the covariance of each return from the data before it.

        Parameters
        ----------
        data : array_like or DataFrame, optional
            The fit's own data by default. Columns are matched to the fit's by name. After
            `fit_prices`, pass prices. The filter starts afresh, so pass the history too: a forecast
            from the newest rows alone is refused.
        """
        from .._market.filtered import Filtered
        from .._market.fit import filter_data

        fitted = self._estimate
        if fitted.adjustment is None:
            rows = _require_returns(self._rows(data, "filter(data)"), "filter(data)")
        else:
            rows = self._given_or_own_prices(data, "filter(prices)")
        run = filter_data(fitted, rows)
        is_own = data is None and fitted.adjustment is None  # The fit has warned of these.
        warn(note for note in run.returns.notes if note not in fitted.notes and not is_own)
        return Filtered(self.model, run)

    def summary(self) -> Summary:
        """Return the fit as text, with warnings about whatever limits its use."""
        return summarise(self._estimate, self.warnings)

    def plot(self, *, returns: Any = None, lags: int | None = None) -> "Figure":
        """Draw the returns, and the sample against the fitted autocovariances of their squares.

        The component model has no closed form for those, so its fit draws `filter().plot()`.
        Needs the `plot` extra. After `load`, pass the `returns`.
        """
        if not isinstance(self.model, MUCOGARCH):
            return self.filter(returns).plot()
        lags = self._estimate.options.get("lags", 20) if lags is None else whole("lags", lags)
        data = _require_returns(self._data(returns, "plot(returns=...)"), "plot(returns=...)")
        fitted = self.model.moments(lags=lags).acov if has_moments(self.model) else None
        names = asset_names(data.names, self.model.dim)
        return plot_fit(data.values, sample_moments(data.values, lags=lags).acov, fitted, names)

    def plot_seasonal(self) -> "Figure":
        """Draw `seasonal_factors`: the profile over the day, the night and the weekend."""
        if self.seasonal_factors is None:
            raise ValueError(
                "This fit has no seasonal factors. They need fit_prices with seasonal=True, and "
                "daily or intraday prices."
            )
        from .._market.prices.seasonal import plot_seasons

        return plot_seasons(self.seasonal_factors)

    def save(self, path: PathLike) -> None:
        """Write the result, without the data, as versioned JSON. `load` reads it."""
        from .storage import to_document

        write_text(path, to_json(to_document(self._estimate)))

    def _given_or_own_prices(self, given: Any, call: str) -> Any:
        if given is None and self._fitted_data is None:
            raise ValueError(
                f"A loaded or unpickled result does not hold the prices: call {call} with them."
            )
        return self._fitted_data if given is None else given

    def _rows(self, given: Any, call: str) -> Returns | Totals:
        """Return the given returns, matched to the fit's assets, or else the fit's own."""
        if isinstance(given, MomentAccumulator):
            return snapshot(given)
        if given is not None:
            return matched_returns(given, self.model.dim, self.assets)
        if self._fitted_data is None:
            raise ValueError(
                f"A loaded or unpickled result does not hold the returns: call {call}."
            )
        return verified(self._fitted_data)

    def _data(self, given: Any, call: str) -> Returns | Totals:
        """Return the steps that GMM takes of the given data, or else of the fit's own."""
        fitted = self._estimate
        if fitted.adjustment is not None:
            returns, _ = fitted.adjustment.returns(self._given_or_own_prices(given, call))
            return returns.complete_steps()
        rows = self._rows(given, call)
        if isinstance(rows, Totals) or "screen" not in fitted.details:
            return rows
        from .._market.fit import returns_adjustment

        return returns_adjustment(fitted, rows).steps(rows).returns.complete_steps()

    def __reduce__(self) -> tuple[type, tuple[Estimate, Any]]:
        """Leave large data out of a pickle, as `save` leaves out all."""
        data = self._fitted_data
        return FitResult, (self._estimate, data if _count(data) <= _MOST_PICKLED else None)

    def __deepcopy__(self, memo: Any = None) -> "FitResult":
        return self  # It cannot change, and a copy through `__reduce__` might lose the data.

    __copy__ = __deepcopy__

    def _repr_html_(self) -> str:
        return summarise_in_html(self._estimate, self.warnings)

    def __repr__(self) -> str:
        return (
            f"<FitResult: {self.method}, {self.model.dim} assets, {self.nobs:,} returns, "
            f"converged={self.converged}, on_boundary={self.on_boundary}>"
        )


def load(path: PathLike) -> FitResult:
    """Read a result that `FitResult.save` or `fastmucogarch fit --json` wrote.

    Examples
    --------
    >>> result = fm.fit(fm.presets.example1().simulate(50_000, seed=0).returns)
    >>> result.save("fit.json")
    >>> fm.load("fit.json").model == result.model
    True
    """
    from .storage import from_file

    return FitResult(from_file(path))


def load_filter(path: PathLike) -> "Filtered":
    """Read a filter that `Filtered.save` or `fastmucogarch forecast --state` wrote.

    Its forecasts, risks and updates are those of the filter that was saved, to the last bit.

    Examples
    --------
    >>> model = fm.presets.example1()
    >>> returns = model.simulate(500, seed=0).returns
    >>> model.filter(returns[:400]).save("book.state")
    >>> fm.load_filter("book.state").update(returns[400:]).covariance.shape
    (100, 2, 2)
    """
    from .._market.book.state_file import read_filter
    from .._market.filtered import Filtered

    saved = read_filter(path)
    return Filtered(public_model(saved.model), saved.run)
