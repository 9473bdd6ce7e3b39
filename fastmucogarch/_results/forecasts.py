"""A forecast and its risk as a document, for other programs to read."""

from dataclasses import asdict
from typing import Any

from .._forecasting.forecast import Forecast
from .._forecasting.risk import Risk
from .._version import __version__


def forecast_document(forecast: Forecast, risk: Risk) -> dict[str, Any]:
    """Return what `fastmucogarch forecast --json` prints."""
    return {
        "format": "fastmucogarch forecast",
        "format_version": 1,
        "package_version": __version__,
        "assets": forecast.names,
        "horizon": forecast.horizon,
        "times": None if forecast.index is None else [time.isoformat() for time in forecast.index],
        "covariance": forecast.covariance,
        "total_covariance": forecast.total_covariance,
        "risk": asdict(risk),
    }
