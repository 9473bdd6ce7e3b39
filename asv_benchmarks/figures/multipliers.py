"""The error of the closed-form forecast with multipliers, against simulation.

python -m asv_benchmarks.figures.multipliers FILE [--seed S] [--groups 8] [--paths 20000]

Random groups of 2 to 5 assets are each fitted up to a random day in the last 30% of the returns.
Each figure is a forecast's variance of the sum of the coming returns, over that of paths which the
fitted model simulates from the same state: for the median asset, and for the equal portfolio.
"""

import warnings

import numpy as np
import pandas as pd

import fastmucogarch as fm

from . import peers

HORIZONS = (1, 5, 10, 21)


def ratios(returns, n_paths, seed):
    result = fm.fit(returns - returns.mean(), method="components", multipliers=True, n_jobs=1)
    filtered, d = result.filter(), returns.shape[1]
    paths = result.model.simulate_paths(
        n_paths, max(HORIZONS), y0=filtered.state, seed=seed, n_jobs=1
    ).returns
    portfolios = np.column_stack([np.eye(d), np.full(d, 1 / d)])
    # The returns are uncorrelated, so a sum's variance is the sum of their mean squares.
    simulated = ((paths @ portfolios) ** 2).mean(axis=0).cumsum(axis=0)
    covariance = filtered.forecast(max(HORIZONS)).covariance.cumsum(axis=0)
    ratio = np.einsum("ip,tij,jp->tp", portfolios, covariance, portfolios) / simulated
    return {
        **{("asset", h): np.median(ratio[h - 1, :-1]) for h in HORIZONS},
        **{("portfolio", h): ratio[h - 1, -1] for h in HORIZONS},
    }


def main():
    parser = peers.panel_parser(__doc__, groups=8)
    parser.add_argument("--paths", type=int, default=20_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    panel, rng = peers.daily_returns(arguments.panel), np.random.default_rng(arguments.seed)
    rows = []
    for group in peers.groups(list(panel), arguments.groups, range(2, 6), arguments.seed):
        end = rng.integers(int(peers.SHARE_FITTED * len(panel)), len(panel))
        rows.append(ratios(panel[group][:end], arguments.paths, rng))
    table = pd.DataFrame(rows).agg(["min", "median", "max"])
    print(table.T.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
