"""The multivariate COGARCH(1,1) process: simulation, moments, estimation and forecasts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from . import presets as presets
    from ._api.backtest import backtest as backtest
    from ._api.fit import fit as fit
    from ._api.fit import fit_prices as fit_prices
    from ._api.fit import screen_prices as screen_prices
    from ._api.gmm import GMM as GMM
    from ._api.models import MUCOGARCH as MUCOGARCH
    from ._api.models import ComponentCOGARCH as ComponentCOGARCH
    from ._api.result import FitResult as FitResult
    from ._api.result import load as load
    from ._api.result import load_filter as load_filter
    from ._api.study import study as study
    from ._models.components import Component as Component
    from ._models.noise import CompoundPoisson as CompoundPoisson
    from ._models.noise import LevyMoments as LevyMoments
    from ._models.noise import VarianceGamma as VarianceGamma
    from ._reading.readers import read_prices as read_prices
    from ._reading.readers import read_returns as read_returns
    from ._runtime.messages import ModelWarning as ModelWarning
    from ._statistics.accumulator import MomentAccumulator as MomentAccumulator
    from ._statistics.sample import long_run_covariance as long_run_covariance
    from ._statistics.sample import sample_moments as sample_moments

# Names load on first use, so that importing the package, or asking for --help, starts neither
# Numba nor pandas.
_EXPORTS = {
    "Component": "_models.components",
    "ComponentCOGARCH": "_api.models",
    "CompoundPoisson": "_models.noise",
    "FitResult": "_api.result",
    "GMM": "_api.gmm",
    "LevyMoments": "_models.noise",
    "MUCOGARCH": "_api.models",
    "ModelWarning": "_runtime.messages",
    "MomentAccumulator": "_statistics.accumulator",
    "VarianceGamma": "_models.noise",
    "backtest": "_api.backtest",
    "fit": "_api.fit",
    "fit_prices": "_api.fit",
    "load": "_api.result",
    "load_filter": "_api.result",
    "long_run_covariance": "_statistics.sample",
    "presets": "presets",
    "read_prices": "_reading.readers",
    "read_returns": "_reading.readers",
    "sample_moments": "_statistics.sample",
    "screen_prices": "_api.fit",
    "study": "_api.study",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f".{_EXPORTS[name]}", __name__)
    globals()[name] = module if _EXPORTS[name] == name else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
