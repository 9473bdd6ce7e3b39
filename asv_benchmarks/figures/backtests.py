"""Backtest a panel of daily prices.

python -m asv_benchmarks.figures.backtests PANEL --seed S

The risk is that of equally weighted random groups of 2 to 10 assets, with `fm.backtest`'s defaults.
"""

import warnings

import pandas as pd

import fastmucogarch as fm
from fastmucogarch._evaluation.backtest_report import risk_checks

from . import peers

RISKS = {"1% over 1 day": (0.01, 1), "5% over 1 day": (0.05, 1), "1% over 10 days": (0.01, 10)}


def pooled_risk(prices, groups, level, horizon, n_jobs):
    """Return the hits of all the groups together, and how many groups fail each test."""
    tables, failures = [], []
    for group in groups:
        options = {"level": level, "horizon": horizon, "n_jobs": n_jobs, "progress": False}
        test = fm.backtest(prices[group], **options)
        tables.append(test.table.dropna())
        checks = risk_checks(test._result)[:-1]
        failures.append({f"fail: {each.name.lower()}": each.result == "failed" for each in checks})
    rates = [100 * (-table.portfolio_return > table.value_at_risk).mean() for table in tables]
    pooled = pd.concat(tables)
    hits = pooled[-pooled.portfolio_return > pooled.value_at_risk]
    return {
        "periods": f"{len(pooled):,}",
        "hits": f"{len(hits) / len(pooled):.2%}",
        "hits, lowest to highest group": f"{min(rates):.2f}% to {max(rates):.2f}%",
        "mean loss / expected shortfall": (
            f"{-hits.portfolio_return.mean() / hits.expected_shortfall.mean():.3f}"
        ),
        **pd.DataFrame(failures).sum().to_dict(),
    }


def main():
    parser = peers.panel_parser(__doc__, groups=20)
    parser.add_argument("--n-jobs", type=int)
    arguments = parser.parse_args()
    prices = fm.read_prices(arguments.panel)
    warnings.simplefilter("once", fm.ModelWarning)
    groups = peers.groups(list(prices), arguments.groups, range(2, 11), arguments.seed)
    for name, (level, horizon) in RISKS.items():
        figures = pooled_risk(prices, groups, level, horizon, arguments.n_jobs)
        print(f"Value at risk at {name}, {len(groups)} groups")
        print(pd.Series(figures).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
