"""The residuals that a model leaves of its own simulated returns.

The volatility moves within a step and is not observed, so even the true model's residuals are
neither quite independent nor quite of the noise's law. These show what to expect.
"""

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._data.matching import Assets
from ..._forecasting.return_track import filter_returns
from ..._models.engine import Engine
from ..._runtime.seeds import Seed, as_sequence, child

_STREAM = 31  # Keeps the path apart from one that a user simulated with the same seed.
_MULTIPLE = 10  # Of the data's length; the reference then adds 5% to a standard error.
_FEWEST_ROWS = 5_000
_WORK = 3e6  # Rows times d^1.5, which is about a second's work.


def reference_residuals(engine: Engine, n: int, seed: Seed) -> Floats:
    """Return simulated standardised residuals, (m, d), to set beside n observed ones."""
    affordable = int(_WORK / engine.process.dim**1.5)
    rows = max(_FEWEST_ROWS, min(_MULTIPLE * n, affordable))
    simulator = engine.simulator(y0=engine.first_state())
    returns = simulator.path(rows, child(as_sequence(seed), _STREAM, 0), 1).returns
    # The path's own sizes, so that a long calm or wild spell is not taken for another unit.
    assets = Assets(None, np.sqrt(np.mean(returns**2, axis=0)))
    return filter_returns(engine, assets, returns).std_resid()
