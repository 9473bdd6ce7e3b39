"""How often the 1% value at risk is exceeded, and by how much, for single assets and portfolios.

python -m asv_benchmarks.figures.calibration PANEL [PANEL ...]

Each panel gives up to 20 random assets. They are fitted to the first 40% of the rows, and again to
the first 70%, and each fit forecasts the rows up to the next. The portfolios are 20 random groups
of 2 to 20 of them, equally weighted. One-day risk is judged on every day, two-day risk on every
second, and ten-day risk on every fifth. This is `fm.backtest`, with its paths shared by all the
portfolios.
"""

import argparse
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import fastmucogarch as fm
from fastmucogarch._market.risk.rolling import origins, period_returns
from fastmucogarch._market.risk.scenarios import Simulation

LEVEL, PATHS, ASSETS, GROUPS = 0.01, 5_000, 20, 20
SPACING = {1: 1, 2: 2, 10: 5}  # By horizon.
CUTS = 0.4, 0.7, 1.0


def portfolios(d, rng):
    """Return weights by column: each asset alone, and then the groups."""
    sizes = rng.integers(2, d + 1, GROUPS)
    groups = [rng.permutation(np.arange(d) < size) / size for size in sizes]
    return np.column_stack([np.eye(d), *groups])


def scenario_returns(origin, simulation):
    """Return the total returns less their means, in each scenario behind `Forecast.risk`."""
    window, covariance = origin.window, origin.covariances[0]
    if origin.horizon.steps == 1:
        return (window.rows - window.mean) @ window.colouring(covariance)
    batches = simulation.batches(origin, np.arange(len(covariance)), each_step=False)
    return np.concatenate(list(batches))[:, 0]


def judged(result, later, weights, horizon):
    """Return a row for each forecast of each portfolio, with its risk and the loss that came."""
    before = result.filter()._run
    run = before.update(later)
    count = len(run.returns.values) - horizon + 1
    outcomes, drift, foretold = period_returns(run, count, horizon)
    losses = -np.nan_to_num(outcomes) @ weights
    losses[np.isnan(outcomes) @ (weights != 0)] = np.nan
    simulation = Simulation(run.process, PATHS, np.random.SeedSequence(0), many_origins=True)
    rows = []
    for i, origin in enumerate(origins(before, run, count, horizon, LEVEL)):
        if i % SPACING[horizon] == 0:
            biases = origin.window.bias(origin.covariances[0], weights.T)
            gains = (biases * weights).T @ scenario_returns(origin, simulation).T
            gains += ((drift + foretold[i]) @ weights)[:, None]
            worst = round(LEVEL * gains.shape[1])
            tail = -np.partition(gains, worst - 1)[:, :worst]
            rows.append([np.arange(len(gains)), tail[:, -1], tail.mean(axis=1), losses[i]])
    table = pd.DataFrame(np.hstack(rows).T, columns=["portfolio", "limit", "shortfall", "loss"])
    kind = np.where(table.portfolio < len(weights), "single assets", "portfolios")
    return table.assign(horizon=horizon, kind=kind).dropna()


def panel_table(prices, seed):
    rng = np.random.default_rng(seed)
    cuts = [int(share * len(prices)) for share in CUTS]
    prices = prices.loc[:, prices[: cuts[0]].count() >= 100]  # Later listings cannot be fitted.
    prices = prices.iloc[:, np.sort(rng.permutation(prices.shape[1])[:ASSETS])]
    weights, tables = portfolios(prices.shape[1], rng), []
    for start, stop in pairwise(cuts):
        result = fm.fit_prices(prices[:start])
        tables += [judged(result, prices[start:stop], weights, horizon) for horizon in SPACING]
    return pd.concat(tables)


def figures(table):
    hits = table[table.loss > table.limit]
    exceeded, ratio = len(hits) / len(table), hits.loss.mean() / hits.shortfall.mean()
    return pd.Series({"exceeded, %": 100 * exceeded, "loss / shortfall": ratio})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("panels", nargs="+", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    tables = {
        path.name.split(".")[0]: panel_table(fm.read_prices(path), arguments.seed)
        for path in arguments.panels
    }
    for name, table in {**tables, "pooled": pd.concat(tables.values())}.items():
        found = table.groupby(["kind", "horizon"]).apply(figures, include_groups=False)
        print(f"\n{name}\n{found.unstack().round(2)}")


if __name__ == "__main__":
    main()
