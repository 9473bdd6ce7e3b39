"""What the lead-lag mean gains for markets that close at different hours.

python -m asv_benchmarks.figures.closing_hours FILE --columns SP500 FTSE DAX NIKKEI

The assets are fitted to their first 70% by `fit_prices`, with and without the lead-lag mean. The
table is of the later returns over the horizon: their loss per asset, and for equal weights the mean
squared residual, which should be 1, and how often the 1% value at risk is exceeded.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import fastmucogarch as fm

from .peers import SHARE_FITTED


def measures(prices, horizon, **options):
    once = {"start": SHARE_FITTED, "refit_every": len(prices)}
    test = fm.backtest(prices, horizon=horizon, n_jobs=1, progress=False, **once, **options)
    periods, table = test._periods, test.table.dropna()
    squares = (periods.returns - periods.means).sum(axis=1) ** 2 / test.covariance.sum(axis=(1, 2))
    return {
        "loss": table["loss"].mean() / prices.shape[1],
        "mean squared residual": np.nanmean(squares),
        "exceeded, %": 100 * (-table.portfolio_return > table.value_at_risk).mean(),
        "periods": len(table),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panel", help="a file of prices")
    parser.add_argument("--columns", nargs="+", help="all by default")
    parser.add_argument("--horizon", type=int, default=10)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    prices = fm.read_prices(arguments.panel, columns=arguments.columns)
    models = {
        "default": {},
        "no lead-lag mean": {"lead_lag": False},
        "no multipliers either": {"lead_lag": False, "multipliers": False},
    }
    table = {name: measures(prices, arguments.horizon, **each) for name, each in models.items()}
    print(pd.DataFrame(table).T.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
