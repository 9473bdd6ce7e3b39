"""How often the value at risk is exceeded, and by how much, for single assets and portfolios.

python -m asv_benchmarks.figures.calibration PANEL [PANEL ...] [--window ROWS]

Each panel gives up to 20 random assets. They are fitted to the first 40% of the rows, and again to
the first 70%, and each fit forecasts the rows up to the next. With a window, each fit takes so many
rows and forecasts as many, over the same last 60%. The portfolios are 20 random groups of 2 to 20
of the assets, equally weighted. One-day risk is judged on every day, and ten-day risk on every
fifth. This is `fm.backtest`, with its paths shared by all the portfolios.
"""

import argparse
import warnings
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import fastmucogarch as fm
from fastmucogarch._market.backtest.run import origins
from fastmucogarch._market.backtest.schedule import as_history
from fastmucogarch._market.risk.risk import total_moves
from fastmucogarch._market.risk.scenarios import Simulation
from fastmucogarch._market.risk.tails import tail_measures

LEVELS, PATHS, ASSETS, GROUPS = (0.01, 0.001), 5_000, 20, 20
SPACING = {1: 1, 10: 5}  # By horizon.
CUTS = 0.4, 0.7, 1.0


def portfolios(d, rng):
    """Return weights by column: each asset alone, and then the groups."""
    sizes = rng.integers(2, d + 1, GROUPS)
    groups = [rng.permutation(np.arange(d) < size) / size for size in sizes]
    return np.column_stack([np.eye(d), *groups])


def periods(prices, seed, window):
    """Yield each period's horizon, origin, and portfolios' possible losses and actual ones."""
    rng = np.random.default_rng(seed)
    cuts = [int(share * len(prices)) for share in CUTS]
    listed = prices[cuts[0] - (window or cuts[0]) : cuts[0]].count() >= 100  # Else it has no fit.
    prices = prices.loc[:, listed].iloc[:, np.sort(rng.permutation(listed.sum())[:ASSETS])]
    assets, weights = np.arange(prices.shape[1]), portfolios(prices.shape[1], rng)
    history = as_history(prices, "prices", None, "auto", True)
    if window:
        cuts = [*range(cuts[0], len(prices) - window // 2, window), len(prices)]
    for start, stop in pairwise(cuts):
        first = start - (window or start)
        result = fm.fit_prices(prices[first:start], n_jobs=1)
        before = result.filter()._run
        run = before.update(history.as_known(start, stop))
        logs, _ = history.outcomes(history.split(result._estimate, first, start))
        for horizon, spacing in SPACING.items():
            paths = Simulation(run.process, PATHS, np.random.SeedSequence(0), many_origins=True)
            for i, origin in islice(enumerate(origins(before, run, horizon)), 0, None, spacing):
                moves = np.concatenate(list(total_moves(origin, assets, paths)))
                biases = origin.window.bias(origin.covariances[0], weights.T)
                means = origin.means(with_drift=False).sum(axis=0) @ weights
                possible = -(biases * weights).T @ moves.T - means[:, None]
                yield horizon, origin, possible, (logs[i] - logs[i + horizon]) @ weights


def panel_table(prices, seed, window):
    """Return a row for each forecast of each portfolio, with its risk and the loss that came."""
    rows = []
    for horizon, origin, possible, actual in periods(prices, seed, window):
        for number, (sample, loss) in enumerate(zip(possible, actual, strict=True)):
            kind = "single assets" if number < origin.process.dim else "portfolios"
            for level in LEVELS:
                risk = tail_measures(sample, level, len(origin.window.rows))
                rows.append((kind, level, horizon, *risk, loss))
    return pd.DataFrame(rows, columns=["kind", "level", "days", "limit", "shortfall", "loss"])


def figures(table):
    hits = table[table.loss > table.limit]
    exceeded, ratio = len(hits) / len(table), hits.loss.mean() / hits.shortfall.mean()
    return pd.Series({"exceeded, %": 100 * exceeded, "loss / shortfall": ratio})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("panels", nargs="+", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--window", type=int, help="the rows of each fit; all earlier by default")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    tables = {
        path.name.split(".")[0]: panel_table(fm.read_prices(path), arguments.seed, arguments.window)
        for path in arguments.panels
    }
    for name, table in {**tables, "pooled": pd.concat(tables.values())}.items():
        found = table.groupby(["level", "kind", "days"]).apply(figures, include_groups=False)
        print(f"\n{name}\n{found.unstack().round(3)}")


if __name__ == "__main__":
    main()
