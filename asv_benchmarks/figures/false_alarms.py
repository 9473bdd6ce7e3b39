"""How many fits of ordinary daily prices warn.

python -m asv_benchmarks.figures.false_alarms FILE... --seed S

Each fit is of a random group of 1 to 10 assets, over a random window of 1,000 to 5,000 rows, with
the defaults of `fit_prices`. Each asset has a price in at least half of those rows. The table gives
the share of the fits that issue each warning.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fastmucogarch as fm

from . import peers


def issued(prices):
    """Return the texts of a fit's warnings, by their codes."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fm.fit_prices(prices, n_jobs=1)
    return {getattr(each.message.args[0], "code", "other"): str(each.message) for each in caught}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panel", nargs="+", help="a file of prices")
    parser.add_argument("--seed", type=int, default=0, help="draws the groups and the windows")
    parser.add_argument("--groups", type=int, default=40, help="from each file")
    arguments = parser.parse_args()
    rng, shares = np.random.default_rng(arguments.seed), {}
    for path in arguments.panel:
        panel, fits = fm.read_prices(path), []
        for _ in range(arguments.groups):
            length = min(rng.integers(1000, 5001), len(panel))
            first = rng.integers(len(panel) - length + 1)
            window = panel.iloc[first : first + length].dropna(axis=1, thresh=length // 2)
            (group,) = peers.groups(list(window), 1, range(1, 11), rng)
            fits.append(issued(window[group]))
            for text in fits[-1].values():
                print(text, flush=True)
        table = pd.DataFrame(fits, range(len(fits))).notna()
        shares[Path(path).name] = table.assign(any=table.any(axis=1)).mean()
    print(pd.DataFrame(shares).fillna(0).to_string(float_format="{:.1%}".format))


if __name__ == "__main__":
    main()
