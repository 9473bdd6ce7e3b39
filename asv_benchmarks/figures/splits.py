"""How the screen tells splits from crashes, in real prices.

python -m asv_benchmarks.figures.splits crashes FILE...
python -m asv_benchmarks.figures.splits risk FILE

The files hold adjusted daily prices. `crashes` lists the moves that the default takes for splits
all the same. `risk` puts splits into the last 2,000 rows of five assets at a time, at random, and
compares the split share's ten-day shortfall with that from the adjusted prices, by the same fit.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fastmucogarch as fm

RATIOS = {"3:2": 1.5, "2:1": 2, "3:1": 3, "10:1": 10, "1:10": 0.1}
GROUPS, TRIALS = 4, 50
DECIDED = 6  # Rows after which the next days have decided on a split.


def crashes(paths):
    moves, counts = [], {}
    for path in paths:
        prices = fm.read_prices(path)
        found = fm.screen_prices(prices)
        ratios = prices / prices.ffill().shift()
        splits = found[found.kind.isin(["split", "unit"])].assign(panel=Path(path).name)
        splits["ratio"] = [ratios.loc[row.start, row.asset] for row in splits.itertuples()]
        taken = splits[splits.action == "left out"]
        by_a_third = taken.ratio.between(0.58, 1)
        stale = found[found.kind == "stale"].itertuples()
        counts[Path(path).name] = {
            "years of assets": round(prices.count().sum() / 252),
            "moves of over 25%": (np.log(ratios).abs() > 0.25).sum().sum(),
            "taken for 3:2": by_a_third.sum(),
            "taken for 2 or more": (~by_a_third).sum(),
            "stale, at most": sum(prices.loc[x.start : x.end, x.asset].count() for x in stale),
        }
        moves.append(taken[["panel", "asset", "start", "ratio"]])
    print(pd.concat(moves).to_string(index=False), end="\n\n")
    return pd.DataFrame(counts).T


def shortfall(result, prices, asset):
    forecast = result.filter(prices).forecast(10)
    return forecast.risk({asset: 1}, n_paths=4000, n_jobs=1).expected_shortfall


def risk(path):
    panel, rng, trials = fm.read_prices(path), np.random.default_rng(0), []
    for _ in range(GROUPS):
        end = rng.integers(2000, len(panel))
        prices = panel[rng.choice(panel.columns, 5, replace=False)][end - 2000 : end]
        result = fm.fit_prices(prices, n_jobs=1)
        adjusted = {asset: shortfall(result, prices, asset) for asset in prices}
        for name, ratio in RATIOS.items():
            for _ in range(TRIALS):
                # As many lie in the last month as in the years before it.
                age = round(np.exp(rng.uniform(np.log(DECIDED if ratio == 1.5 else 1), 7)))
                asset, raw = rng.choice(prices.columns), prices.copy()
                raw.loc[raw.index[-age] :, asset] /= ratio
                error = shortfall(result, raw, asset) / adjusted[asset] - 1
                trials.append((name, abs(error) < 0.1))
    table = pd.DataFrame(trials, columns=["split", "within 10%"])
    return table.groupby("split", sort=False)["within 10%"].agg(["count", "mean"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=("crashes", "risk"))
    parser.add_argument("panel", nargs="+", help="a file of prices")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    is_crashes = arguments.figure == "crashes"
    print((crashes(arguments.panel) if is_crashes else risk(arguments.panel[0])).to_string())


if __name__ == "__main__":
    main()
