"""Daily covariances of a whole panel, against the Barra-style recipe and DCC-NL.

python -m asv_benchmarks.figures.wide FILE [--first 64 100 340] [--cache FOLDER]

The table gives each forecaster's loss less the model's, the volatility of its minimum-variance
portfolio in % a year, and its seconds on one core: to fit, and in all, with every later covariance.
With a cache, the rivals' times are those of the run that filled it.
"""

import argparse
import warnings

import pandas as pd

import fastmucogarch as fm

from . import peers


def compare(returns, cache):
    returns, cut = peers.split(returns)
    own = peers.score(peers.model, returns, cut)
    scores = {"model": own, **peers.rival_scores(returns, cut, cache)}
    table = pd.DataFrame(scores.values(), list(scores))
    table["loss"] -= own.loss
    return table.assign(over_model_seconds=table["seconds"] / own.seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panel", help="a file of prices")
    parser.add_argument("--first", type=int, nargs="+", help="numbers of columns; all by default")
    parser.add_argument("--cache", metavar="FOLDER", help="keeps the rivals' scores")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    panel = peers.daily_returns(arguments.panel)
    for d in arguments.first or [panel.shape[1]]:
        returns = panel.iloc[:, :d]
        next(peers.model(*peers.split(returns[: 4 * d + 200])))  # Loads the kernels, untimed.
        print(f"{returns.shape[1]} assets, {len(returns):,} returns")
        table = compare(returns, arguments.cache)
        print(table.to_string(float_format="{:.3f}".format), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
