"""The filtered covariances of a series."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from fastmucogarch_kernels.options import Floats

from .._data.returns import asset_names
from .._forecasting.forecast import Forecast, correlations, forecast
from .._forecasting.track import Track
from .._plotting.series import plot_filtered
from .._runtime.arguments import whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Filtered:
    """What the returns before each period say about that period's return.

    The assets are in the model's order, which `names` gives.

    Attributes
    ----------
    model : MUCOGARCH or ComponentCOGARCH

    Examples
    --------
    >>> model = fm.presets.example1()
    >>> returns = model.simulate(500, seed=0).returns
    >>> filtered = model.filter(returns[:400]).update(returns[400:])
    >>> filtered.covariance.shape
    (100, 2, 2)
    """

    model: Any
    _track: Track = field(repr=False)

    @property
    def covariance(self) -> Floats:
        """Shape (n, d, d). Row t is predicted from the returns before t, in their unit squared."""
        return self._track.covariance

    @property
    def loglikelihood(self) -> float:
        """The quasi-log-likelihood of all the returns."""
        return self._track.loglikelihood

    @property
    def state(self) -> Floats:
        """The estimate of Y after the last return: (d, d), or (K, d, d) with K components."""
        return self._track.state.copy()

    @property
    def delta(self) -> float:
        """The sampling step."""
        return self._track.engine.process.delta

    @property
    def names(self) -> tuple[str, ...] | None:
        """The assets' labels, if the returns or the fit had any."""
        return self._track.assets.names

    @property
    def index(self) -> Any:
        """The periods' labels, if the returns were a DataFrame or a Series; otherwise None."""
        return self._track.labels

    @cached_property
    def correlation(self) -> Floats:
        """The correlations of `covariance`, shape (n, d, d)."""
        return correlations(self.covariance)

    @property
    def std_dev(self) -> Any:
        """Each return's predicted standard deviation, (n, d); a DataFrame if the returns were."""
        return self._labelled(self._track.std_dev())

    @cached_property
    def std_resid(self) -> Any:
        """H^(−½) g, with the symmetric root, (n, d); a DataFrame if the returns were."""
        return self._labelled(self._track.std_resid())

    def _labelled(self, values: Floats) -> Any:
        if self.index is None:
            return values
        import pandas as pd

        return pd.DataFrame(values, index=self.index, columns=self.names)

    def update(self, returns: Any) -> "Filtered":
        """Go on from the last state, and return the result for the new returns alone.

        Columns are matched by name. Rows whose times have been seen already are refused.
        """
        return Filtered(self.model, self._track.update(returns))

    def forecast(self, horizon: int) -> Forecast:
        """Return the covariances of the next `horizon` returns, in closed form."""
        names = asset_names(self.names, self.model.dim)
        return forecast(self._track.engine, self._track.state, whole("horizon", horizon), names)

    def plot(self, *, horizon: int | None = None, last: int | None = None) -> "Figure":
        """Draw the standard deviations and correlations (needs the `plot` extra).

        `horizon` adds a forecast, and `last` shows only that many of the past periods.
        """
        past = self.covariance if last is None else self.covariance[-whole("last", last) :]
        ahead = past[:0] if horizon is None else self.forecast(horizon).covariance
        return plot_filtered(past, ahead, asset_names(self.names, self.model.dim))
