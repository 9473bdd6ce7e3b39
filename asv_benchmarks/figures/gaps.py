"""What missing prices cost.

python -m asv_benchmarks.figures.gaps FILE --seed S

A fifth of the prices of random groups of 2 to 5 assets are removed at random, in the fit and in the
filter. Each figure is the rise of the loss per asset on the complete returns of the last 30%.
"""

import warnings

import numpy as np
import pandas as pd

import fastmucogarch as fm

from ..benchmarks.workloads import with_gaps
from . import peers


def predicted(prices, cut, **options):
    """Return the covariance of each step's own return."""
    result = fm.fit_prices(prices[: cut + 1], seasonal=False, lead_lag=False, **options)
    filtered = result.filter(prices)
    return filtered.covariance[filtered.index.isin(prices.index)]  # A closure has steps too.


def without_incomplete_rows(prices, cut):
    """The same from the returns that have every price at both ends."""
    returns = np.log(prices).diff()[1:].to_numpy()
    whole = ~np.isnan(returns).any(axis=1)
    kept, n_past = returns[whole], whole[:cut].sum()
    kept = kept - kept[:n_past].mean(axis=0)
    filtered = fm.fit(kept[:n_past], method="components", multipliers=True).filter(kept)
    covariance = np.concatenate([filtered.covariance, filtered.forecast(1).covariance])
    return covariance[np.cumsum(whole) - whole]


def rises(prices, rng):
    returns = np.log(prices).diff()[1:].to_numpy()
    cut, holed = int(peers.SHARE_FITTED * len(returns)), with_gaps(prices, rng)
    scored = returns[cut:] - returns[:cut].mean(axis=0)
    ways = {
        "this filter": predicted(holed, cut),
        "no multipliers": predicted(holed, cut, multipliers=False),
        "rows dropped": without_incomplete_rows(holed, cut),
        "prices carried": predicted(holed.ffill(), cut, screen="off"),
    }
    complete = peers.loss(predicted(prices, cut)[cut:], scored)
    return {way: peers.loss(H[cut:], scored) - complete for way, H in ways.items()}


def main():
    arguments = peers.panel_parser(__doc__, groups=20).parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    panel, rng = fm.read_prices(arguments.panel), np.random.default_rng(arguments.seed)
    groups = peers.groups(list(panel), arguments.groups, range(2, 6), arguments.seed)
    table = pd.DataFrame([rises(panel[group], rng) for group in groups], map(" ".join, groups))
    table.loc["mean"] = table.mean()
    print(table.to_string(float_format="{:.4f}".format))


if __name__ == "__main__":
    main()
