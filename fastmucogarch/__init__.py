"""The multivariate COGARCH(1,1) process: simulation, moments, estimation and forecasts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__

if TYPE_CHECKING:
    from . import presets as presets
    from ._estimation.fit import fit as fit
    from ._estimation.gmm import GMM as GMM
    from ._estimation.result import FitResult as FitResult
    from ._estimation.result import load as load
    from ._model.noise import CompoundPoisson as CompoundPoisson
    from ._model.noise import LevyMoments as LevyMoments
    from ._model.process import MUCOGARCH as MUCOGARCH
    from ._reading.returns import read_returns as read_returns
    from ._statistics.accumulator import MomentAccumulator as MomentAccumulator
    from ._statistics.sample import long_run_covariance as long_run_covariance
    from ._statistics.sample import sample_moments as sample_moments
    from ._studies.run import study as study

# Names load on first use, so that importing the package, or asking for --help, starts neither
# Numba nor pandas.
_EXPORTS = {
    "CompoundPoisson": "_model.noise",
    "FitResult": "_estimation.result",
    "GMM": "_estimation.gmm",
    "LevyMoments": "_model.noise",
    "MUCOGARCH": "_model.process",
    "MomentAccumulator": "_statistics.accumulator",
    "fit": "_estimation.fit",
    "load": "_estimation.result",
    "long_run_covariance": "_statistics.sample",
    "presets": "presets",
    "read_returns": "_reading.returns",
    "sample_moments": "_statistics.sample",
    "study": "_studies.run",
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
