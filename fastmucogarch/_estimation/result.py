"""The result of a fit."""

from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastmucogarch_kernels.options import Floats

from .._model.parameters import parameters
from .._model.process import MUCOGARCH
from .._runtime.arguments import probability, whole
from .._runtime.files import PathLike, to_json, write_text
from .._runtime.returns import as_returns, asset_names
from .._runtime.seeds import Seed
from .._statistics.sample import sample_moments
from .inference import HypothesisTest, wald_test
from .likelihood import NOISE_NAMES, noise_entries
from .storage import from_file, to_document
from .summary import Summary, cautions, summarise

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from .bootstrap import Bootstrap


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult:
    """Estimates with their uncertainty. Results come from `fit`, `GMM.fit` and `load`.

    Attributes
    ----------
    model : MUCOGARCH
        The fitted model, with the fit's noise and step.
    method : str
    structure : str
    nobs : int
        The number of returns.
    objective : float
        At the estimate: the GMM criterion, minus the filter's mean quasi-log-likelihood, or the
        distance between the scores of the data and of the simulation.
    converged : bool
    assets : tuple of str, or None
        The labels of the returns' columns.
    """

    model: MUCOGARCH
    method: str
    structure: str
    nobs: int
    objective: float
    converged: bool
    assets: tuple[str, ...] | None
    _covariance: Floats
    _noise_errors: Floats = field(default_factory=lambda: np.empty(0))  # If it was estimated.
    _edges: tuple[str, ...]
    _notes: tuple[str, ...]
    _options: dict[str, Any]  # Those of `fit` that the model and the structure do not give.
    _data: Any = field(default=None)  # The GMM, or the `Returns`; None after `load`.

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return parameters(self.model.dim, self.structure).names

    @cached_property
    def _theta(self) -> Floats:
        model = self.model
        return parameters(model.dim, self.structure).theta(model.A, model.B, model.C)

    @cached_property
    def _errors(self) -> Floats:
        variances = np.diag(self._covariance)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    def _series(self, values: Floats, name: str) -> "pd.Series":
        import pandas as pd

        return pd.Series(values, index=self._names, name=name, copy=True)

    @property
    def params(self) -> "pd.Series":
        """The estimates, labelled A[1,1], A[1,2], …"""
        return self._series(self._theta, "params")

    @property
    def std_err(self) -> "pd.Series":
        """Sandwich standard errors; NaN where the parameters are not identified."""
        return self._series(self._errors, "std_err")

    @property
    def tvalues(self) -> "pd.Series":
        """The estimates over their standard errors."""
        return (self.params / self.std_err).rename("tvalues")

    @property
    def pvalues(self) -> "pd.Series":
        """Two-sided normal p-values of `tvalues`."""
        from scipy.special import ndtr

        return (2 * ndtr(-self.tvalues.abs())).rename("pvalues")

    @property
    def param_cov(self) -> "pd.DataFrame":
        """The covariance of the estimates."""
        import pandas as pd

        return pd.DataFrame(self._covariance, index=self._names, columns=self._names, copy=True)

    @property
    def noise_params(self) -> "pd.DataFrame":
        """The noise's `rate` and `brownian_share`, with their `std_err`, if QML estimated them."""
        import pandas as pd

        return pd.DataFrame(self._noise_rows, columns=["name", "estimate", "std_err"]).set_index(
            "name"
        )

    @property
    def _noise_rows(self) -> list[tuple[str, float, float]]:
        return list(
            zip(NOISE_NAMES, noise_entries(self.model.noise), self._noise_errors, strict=False)
        )

    @property
    def on_boundary(self) -> bool:
        """Whether the estimate is at a bound or at the edge of the admissible region."""
        return bool(self._edges)

    @property
    def bandwidth(self) -> int | None:
        """The bandwidth behind a GMM fit's standard errors, given or automatic."""
        return self._options.get("bandwidth")

    @property
    def j_stat(self) -> float:
        """(n − lags) times the GMM criterion; NaN for the other methods."""
        return (self.nobs - self._options.get("lags", np.nan)) * self.objective

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """All that `summary` warns of."""
        return cautions(self)

    def conf_int(self, alpha: float = 0.05) -> "pd.DataFrame":
        """Return normal intervals of level 1 − alpha, in the columns `lower` and `upper`."""
        import pandas as pd

        half = -NormalDist().inv_cdf(probability("alpha", alpha) / 2) * self.std_err
        return pd.DataFrame({"lower": self.params - half, "upper": self.params + half})

    def wald_test(self, restriction: ArrayLike, value: ArrayLike = 0.0) -> HypothesisTest:
        """Test `restriction @ params == value`.

        `restriction` has shape (k, q), or names parameters, such as `["A[1,2]", "A[2,1]"]`.
        """
        return wald_test(self._theta, self._covariance, self._names, restriction, value)

    def j_test(self, *, returns: Any = None) -> HypothesisTest:
        """Test a GMM fit's over-identifying restrictions, with the law that its weight implies.

        This computes all of Σ̂. After `load`, pass the `returns` that were fitted.
        """
        from .gmm import GMM

        if self.method != "gmm":
            raise ValueError(f"j_test needs a fit by method='gmm'; this one is by {self.method!r}.")
        options, theta = self._fit_options(), self._theta
        bounds = options.pop("bounds")
        gmm = self._held("j_test") if returns is None else GMM(returns, **options)
        same = len(gmm.param_names) == len(theta) and gmm._sample.nobs == self.nobs
        if not (same and np.isclose(gmm.objective(theta), self.objective, rtol=1e-5, atol=0)):
            raise ValueError("returns are not the ones that were fitted; pass those.")
        return gmm._j_test(theta, slice(None) if bounds is None else bounds[0] < bounds[1])

    def bootstrap(
        self, replications: int = 199, *, seed: Seed = 0, n_jobs: int | None = None
    ) -> "Bootstrap":
        """Simulate samples of this size from the fitted model, and fit each as this one was."""
        from .bootstrap import bootstrap

        return bootstrap(self, whole("replications", replications, 2), seed, n_jobs)

    def summary(self) -> Summary:
        """Return the fit as text, with warnings about whatever limits its use."""
        return summarise(self)

    def plot(self, *, returns: Any = None, lags: int | None = None) -> "Figure":
        """Draw the returns, and the sample against the fitted autocovariances of their squares.

        Needs the `plot` extra. After `load`, pass the `returns`.
        """
        from .._model.moments import has_moments
        from .._plotting.series import plot_fit

        lags = self._options.get("lags", 20) if lags is None else whole("lags", lags)
        if returns is not None:
            data = as_returns(returns, self.model.dim)
        else:
            held = self._held("plot")
            data = held._sample.returns if self.method == "gmm" else held
            if data is None:
                raise ValueError("An accumulator keeps no returns: call plot(returns=...).")
        fitted = self.model.moments(lags=lags).acov if has_moments(self.model) else None
        names = asset_names(data.names or self.assets, self.model.dim)
        return plot_fit(data.values, sample_moments(data.values, lags=lags).acov, fitted, names)

    def save(self, path: PathLike) -> None:
        """Write the result, without the returns, as versioned JSON. `load` reads it."""
        write_text(path, to_json(to_document(self)))

    def _held(self, method: str) -> Any:
        if self._data is None:
            raise ValueError(
                f"A loaded result does not hold the returns: call {method}(returns=...)."
            )
        return self._data

    def _fit_options(self) -> dict[str, Any]:
        """Return the options with which `fit` repeats this fit."""
        model = self.model
        return {
            "delta": model.delta,
            "noise": model.noise,
            "structure": self.structure,
            **self._options,
        }

    def __repr__(self) -> str:
        return (
            f"<FitResult: {self.method}, {self.model.dim} assets, {self.nobs:,} returns, "
            f"converged={self.converged}, on_boundary={self.on_boundary}>"
        )


def load(path: PathLike) -> FitResult:
    """Read a result that `FitResult.save` or `fastmucogarch fit --json` wrote."""
    return FitResult(**from_file(path))
