"""What one share's crash does to the forecasts of the others.

python -m asv_benchmarks.figures.crash FILE --seed S

Each random group of 3 to 10 shares is fitted to its first 70%. On the next day its first share
falls by 59%, and the others do not move. Each figure is the standard deviation that is forecast for
the day after, over the one that was forecast for the day itself.
"""

import warnings
from itertools import islice

import numpy as np
import pandas as pd

import fastmucogarch as fm

from . import peers

FALL = 0.59
FORECASTERS = {"model": peers.model, "no multipliers": peers.plain_model, **peers.RIVALS}


def rises(returns):
    """Return the factor of the share that fell, and the largest among the others."""
    returns, cut = peers.split(returns)
    returns = np.vstack([returns[:cut], np.zeros((2, returns.shape[1]))])
    returns[cut, 0] = np.log(1 - FALL)
    found = {}
    for name, forecaster in FORECASTERS.items():
        before, after = islice(forecaster(returns, cut), 2)
        factors = np.sqrt(after.diagonal() / before.diagonal())
        found["its own", name], found["the others'", name] = factors[0], factors[1:].max()
    return found


def main():
    arguments = peers.panel_parser(__doc__, groups=10).parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    panel = peers.daily_returns(arguments.panel)
    groups = peers.groups(list(panel), arguments.groups, range(3, 11), arguments.seed)
    table = pd.DataFrame([rises(panel[group]) for group in groups]).agg(["min", "median", "max"])
    print(table.T.sort_index().to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
