"""The filtered covariances of a series of returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._runtime.arguments import semidefinite, whole
from .._runtime.memory import require_memory
from .._runtime.returns import Returns, as_returns, asset_names, require_finite
from .._runtime.threads import serial_blas
from .forecasting import Forecast, correlations, forecast
from .noise import with_jump_law
from .recursion import Filter
from .symmetric import unpack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .process import MUCOGARCH


@dataclass(frozen=True, eq=False)
class Filtered:
    """What the returns before each period say about that period's return.

    Attributes
    ----------
    covariance : ndarray, shape (n, d, d)
        Row t is predicted from the returns before t, in the square of their unit.
    loglikelihood : float
        The quasi-log-likelihood of all the returns.
    state : ndarray, shape (d, d)
        The estimate of Y after the last return.
    model : MUCOGARCH
    delta : float
    """

    covariance: Floats = field(repr=False)
    loglikelihood: float
    state: Floats
    model: "MUCOGARCH" = field(repr=False)
    delta: float
    _returns: Returns = field(repr=False)

    @property
    def names(self) -> tuple[str, ...] | None:
        """The assets' labels, if the returns had any."""
        return self._returns.names

    @property
    def index(self) -> Any:
        """The periods' labels, if the returns were a DataFrame or a Series; otherwise None."""
        return self._returns.labels

    @cached_property
    def correlation(self) -> Floats:
        """The correlations of `covariance`, shape (n, d, d)."""
        return correlations(self.covariance)

    @property
    def std_dev(self) -> Any:
        """Each return's predicted standard deviation, (n, d); a DataFrame if the returns were."""
        return self._labelled(np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2)))

    @cached_property
    def std_resid(self) -> Any:
        """H^(−½) g, with the symmetric root, (n, d); a DataFrame if the returns were."""
        out = np.empty_like(self._returns.values)
        for first in range(0, len(out), 2**14):
            part = slice(first, first + 2**14)
            values, vectors = np.linalg.eigh(self.covariance[part])
            turned = np.einsum("tij,ti->tj", vectors, self._returns.values[part])
            out[part] = np.einsum("tij,tj->ti", vectors, turned / np.sqrt(values))
        return self._labelled(out)

    def _labelled(self, values: Floats) -> Any:
        if self.index is None:
            return values
        import pandas as pd

        return pd.DataFrame(values, index=self.index, columns=self.names)

    def update(self, returns: Any) -> "Filtered":
        """Go on from the last state, and return the result for the new returns alone."""
        later = self.model.filter(returns, delta=self.delta, y0=self.state)
        if self.names and later.names and self.names != later.names:
            raise ValueError(
                f"returns has the columns {later.names}, but the earlier ones were {self.names}. "
                "Pass the same columns in the same order."
            )
        return later

    def forecast(self, horizon: int) -> Forecast:
        """Return the covariances of the next `horizon` returns, in closed form."""
        names = asset_names(self.names, self.model.dim)
        return forecast(self.model, self.delta, self.state, whole("horizon", horizon), names)

    def plot(self, *, horizon: int | None = None, last: int | None = None) -> "Figure":
        """Draw the standard deviations and correlations (needs the `plot` extra).

        `horizon` adds a forecast, and `last` shows only that many of the past periods.
        """
        from .._plotting.series import plot_filtered

        past = self.covariance if last is None else self.covariance[-whole("last", last) :]
        ahead = past[:0] if horizon is None else self.forecast(horizon).covariance
        return plot_filtered(past, ahead, asset_names(self.names, self.model.dim))


@serial_blas
def run_filter(model: "MUCOGARCH", returns: Any, delta: float, y0: Any) -> Filtered:
    """Filter returns."""
    noise, data, d = (
        with_jump_law(model.noise, "the filter"),
        as_returns(returns, model.dim),
        model.dim,
    )
    n = len(data.values)
    require_memory(
        2 * n * d * d, f"Filtering {n:,} returns of {d} assets", "Filter in pieces, with update()"
    )
    require_finite(data.values)
    recursion = Filter(np.array([model.A, model.B, model.C]), noise, delta)
    state = recursion.start(None if y0 is None else semidefinite("y0", y0, d))
    predicted = np.empty((n, len(state[0])))
    total = sum(values[0] for values, _ in recursion.blocks(data.values, state, predicted))
    if not (np.isfinite(total) and np.isfinite(state[0]).all()):
        raise ValueError(
            "The filter overflowed: the model's volatility explodes on these returns. Check that "
            "they are in the model's unit, or make A smaller or B more negative."
        )
    predicted *= (noise.sigma_l + noise.sigma_w) * delta
    return Filtered(unpack(predicted), float(total), unpack(state[0]), model, delta, data)
