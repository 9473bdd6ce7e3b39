"""The three models of do Rêgo Sousa and Stelzer's paper, each with Δ = 0.1.

Examples
--------
>>> fm.presets.example2().noise
CompoundPoisson(rate=4.0, jump_var=0.25, sigma_w=0.0)
"""

from ._api.models import MUCOGARCH as _MUCOGARCH
from ._engine.noise import CompoundPoisson as _CompoundPoisson

__all__ = ["example1", "example2", "sap_siemens"]


def example1() -> _MUCOGARCH:
    """Example 1: fast mean reversion and a Brownian part; GMM is asymptotically normal."""
    return _MUCOGARCH(
        [[0.85, 0.10], [-0.10, 0.75]], [[-2.43, 0.05], [0.05, -2.42]], [[1.0, 0.5], [0.5, 1.5]]
    )


def example2() -> _MUCOGARCH:
    """Example 2: a quarter of Example 1's B and pure jumps; returns have no eighth moment."""
    first = example1()
    return _MUCOGARCH(first.A, first.B / 4, first.C, noise=_CompoundPoisson(sigma_w=0.0))


def sap_siemens() -> _MUCOGARCH:
    """The fit to five-minute returns of SAP and Siemens, times 1000, with Example 1's noise."""
    return _MUCOGARCH(
        [[0.442, 0.259], [0.054, 0.194]],
        [[-0.146, -0.014], [-0.014, -0.080]],
        [[0.257, -0.134], [-0.134, 0.070]],
    )
