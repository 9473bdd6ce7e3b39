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
    from ._core.messages import ModelWarning as ModelWarning
    from ._engine.noise import CompoundPoisson as CompoundPoisson
    from ._engine.noise import LevyMoments as LevyMoments
    from ._engine.noise import VarianceGamma as VarianceGamma
    from ._engine.statistics.accumulator import MomentAccumulator as MomentAccumulator
    from ._engine.statistics.sample import long_run_covariance as long_run_covariance
    from ._engine.statistics.sample import sample_moments as sample_moments
    from ._io.readers import read_prices as read_prices
    from ._io.readers import read_returns as read_returns
    from ._market.components.model import Component as Component

# Names load on first use, so that importing the package, or asking for --help, starts neither
# Numba nor pandas.
_EXPORTS = {
    "Component": "_market.components.model",
    "ComponentCOGARCH": "_api.models",
    "CompoundPoisson": "_engine.noise",
    "FitResult": "_api.result",
    "GMM": "_api.gmm",
    "LevyMoments": "_engine.noise",
    "MUCOGARCH": "_api.models",
    "ModelWarning": "_core.messages",
    "MomentAccumulator": "_engine.statistics.accumulator",
    "VarianceGamma": "_engine.noise",
    "backtest": "_api.backtest",
    "fit": "_api.fit",
    "fit_prices": "_api.fit",
    "load": "_api.result",
    "load_filter": "_api.result",
    "long_run_covariance": "_engine.statistics.sample",
    "presets": "presets",
    "read_prices": "_io.readers",
    "read_returns": "_io.readers",
    "sample_moments": "_engine.statistics.sample",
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
