"""The closed-form forecast with multipliers, against the model's own variance and against prices.

python -m asv_benchmarks.figures.multipliers FILE... --seed S [--groups 6] [--paths 2000]

Random groups of 2 to 5 assets are fitted to their first 70%. From every 63rd later day, the
variance of the coming 63 days' return is forecast in closed form, and by paths of the fitted model.
Both are set against the squared return that came, and the sum of the days' squares. A loss is
log h + r² / h, so a positive "paths less closed" favours the closed form.
"""

import warnings

import numpy as np
import pandas as pd

import fastmucogarch as fm

from . import peers

HORIZON = 63


def variances(returns, n_paths, rng):
    """Yield the forecast and the realised variances of each asset and of the equal portfolio."""
    returns, cut = peers.split(returns)
    result = fm.fit(returns[:cut], method="components", multipliers=True, n_jobs=1)
    filtered, d = result.filter(), returns.shape[1]
    portfolios = np.column_stack([np.eye(d), np.full(d, 1 / d)])
    for start in range(cut, len(returns) - HORIZON + 1, HORIZON):
        run, came = filtered._run, returns[start : start + HORIZON]
        simulator = run.process.simulator_from(run.state)
        paths = simulator.paths(n_paths, HORIZON, rng.spawn(1)[0], 1).returns
        covariance = filtered.forecast(HORIZON).total_covariance
        yield pd.DataFrame(
            {
                "kind": ["assets"] * d + ["portfolios"],
                "closed": np.diag(portfolios.T @ covariance @ portfolios),
                # The returns are uncorrelated, so a sum's variance is the sum of their variances.
                "paths": ((paths @ portfolios) ** 2).mean(axis=0).sum(axis=0),
                "squared return": (came @ portfolios).sum(axis=0) ** 2,
                "sum of squares": ((came @ portfolios) ** 2).sum(axis=0),
            }
        )
        filtered = filtered.update(came)


def figures(table):
    found = {"closed / paths, median": (table["closed"] / table["paths"]).median()}
    for outcome in ("squared return", "sum of squares"):
        closed, paths = (np.log(table[h]) + table[outcome] / table[h] for h in ("closed", "paths"))
        found[f"{outcome} / closed, mean"] = (table[outcome] / table["closed"]).mean()
        found[f"{outcome}, loss of paths less closed"] = (paths - closed).mean()
    return pd.Series(found)


def main():
    parser = peers.panel_parser(__doc__, groups=6, several=True)
    parser.add_argument("--paths", type=int, default=2_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    rng, tables = np.random.SeedSequence(arguments.seed), []
    for number, path in enumerate(arguments.panel):
        panel = peers.daily_returns(path)
        groups = peers.groups(list(panel), arguments.groups, range(2, 6), [arguments.seed, number])
        for group in groups:
            found = pd.concat(variances(panel[group], arguments.paths, rng))
            tables.append(found.assign(file=peers.name_of(path)))
    table = pd.concat(tables)
    for keys in ("file", "kind"):
        print(table.groupby(keys).apply(figures, include_groups=False).T.round(3).to_string())


if __name__ == "__main__":
    main()
