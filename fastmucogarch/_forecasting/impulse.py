"""How one return changes the forecasts: Hafner and Herwartz's volatility impulse response."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._data.observations import complete
from .._data.returns import asset_names
from .._models.engine import settled
from .._plotting.series import plot_response
from .forecast import coming_steps, covariances, require_finite_forecast
from .tables import covariance_frame
from .track import Track, require_no_overflow
from .weights import by_asset

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class ImpulseResponse:
    """What a return in the next period would add to the covariances of the periods after it.

    Attributes
    ----------
    covariance : ndarray, shape (h, d, d)
        Row i is for the return i + 1 periods after the shock: its forecast given the shock, less
        its forecast now. A shock that is smaller than expected gives negative variances.
    names : tuple of str
    """

    covariance: Floats
    names: tuple[str, ...]
    _baseline: Floats = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """Return `covariance` indexed by (periods after the shock, asset)."""
        return covariance_frame(self.covariance, range(1, len(self.covariance) + 1), self.names)

    def plot(self) -> "Figure":
        """Draw the changes of the volatilities and of the correlations (needs the `plot` extra)."""
        return plot_response(self._baseline, self._baseline + self.covariance, self.names)


def impulse_response(track: Track, shock: Any, horizon: int) -> ImpulseResponse:
    """Return the response to a next return of `shock`."""
    engine, Y = track.engine, track.state.Y
    names = asset_names(track.names, engine.process.dim)
    surprise = by_asset("shock", shock, names) - track.means
    scales = coming_steps(track, horizon + 1).scales
    first, later = (None, None) if scales is None else (scales[:1], scales[1:])
    news = complete(surprise[None])._replace(scales=first)
    total, after = engine.advance_prices(news, settled(Y))
    require_no_overflow(total, after.Y)
    baseline = covariances(engine, Y, horizon + 1, scales)[1:]
    with np.errstate(invalid="ignore"):  # Both may have overflowed.
        change = covariances(engine, after.Y, horizon, later) - baseline
    return ImpulseResponse(require_finite_forecast(change), names, baseline)
