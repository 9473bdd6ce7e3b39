"""What the screen sets aside, what that does to the forecasts, and what it costs.

python -m asv_benchmarks.figures.screen clean FILE...
python -m asv_benchmarks.figures.screen raw FILE
python -m asv_benchmarks.figures.screen cost FILE

`clean` counts the prices that are set aside, and compares the forecasts' loss with and without the
screen. `raw` compares each asset's predicted deviation with its realised one. `cost` times fits,
filters and updates with and without the screen.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fastmucogarch as fm

LAST_ROWS = 500
ERROR = 0.3  # A larger daily log return counts as an error, and not as realised.


def set_aside(prices, table):
    """Return the number of prices that the findings set aside. It errs on the high side."""
    count = 0
    for finding in table[table.action != "kept"].itertuples():
        rows = prices.loc[finding.start : finding.end]
        count += rows.count().sum() if finding.kind == "filler" else rows[finding.asset].count()
    return count


def loss(prices, screen):
    """Fit the first 70% of the rows, and return each later period's loss for one asset."""
    test = fm.backtest(
        prices, start=0.7, refit_every=len(prices), screen=screen, n_jobs=1, progress=False
    )
    return test.table["loss"] / prices.shape[1]


def clean(path, most_assets=10):
    prices = fm.read_prices(path)
    table = fm.screen_prices(prices)
    # The loss is of the assets that the screen touches most, where it could do the most harm.
    touched = table[table.action != "kept"].asset.value_counts().reindex(prices.columns).fillna(0)
    early = touched[prices[: len(prices) // 2].count() > LAST_ROWS]
    group = prices[early.nlargest(most_assets).index]
    return {
        "prices": prices.count().sum(),
        "set aside": set_aside(prices, table),
        "splits named": (table.kind == "split").sum(),
        "loss, auto less off": (loss(group, "auto") - loss(group, "off")).mean(),
    }


def raw(path):
    prices = fm.read_prices(path)
    print(fm.screen_prices(prices, screen="strict").groupby(["kind", "action"]).size())
    returns = np.log(prices).diff()[-LAST_ROWS:]
    realised = returns.where(returns.abs() < ERROR).std()
    ratios = {}
    for screen in ("strict", "auto", "off"):
        predicted = fm.fit_prices(prices, screen=screen, n_jobs=1).filter().std_dev[-LAST_ROWS:]
        ratios[screen] = (predicted.mean() / realised).describe()[["count", "min", "50%", "max"]]
    return pd.DataFrame(ratios)


def least_times(calls, repeats):
    """Return the least processor time of each call, taking them in turn."""
    times = np.empty((repeats, len(calls)))
    for repeat, which in np.ndindex(times.shape):
        start = time.process_time()
        calls[which]()
        times[repeat, which] = time.process_time() - start
    return times.min(axis=0)


def updates(filtered, rows):
    for row in rows:
        filtered = filtered.update(row)


def cost(path):
    panel, table = fm.read_prices(path).dropna(), {}
    for n, d in (250, 1), (2000, 3), (2000, 20):
        prices = panel.iloc[-n - 200 : -200, :d]
        rows = [panel.iloc[[row], :d] for row in range(-200, 0)]
        fits = [fm.fit_prices(prices, screen=screen, n_jobs=1) for screen in ("auto", "off")]
        fit = partial(fm.fit_prices, prices, n_jobs=1)
        screening, fitting = least_times([partial(fm.screen_prices, prices), fit], 5)
        on, off = least_times([partial(updates, each.filter(), rows) for each in fits], 9)
        table[f"{n:,} rows of {d}"] = {
            "screen_prices over a fit": screening / fitting,
            "update, microseconds": 1e6 * on / len(rows),
            "update, auto over off": on / off,
        }
    return pd.DataFrame(table).T


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", choices=("clean", "raw", "cost"))
    parser.add_argument("panel", nargs="+", help="a file of prices")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    if arguments.figure == "clean":
        table = pd.DataFrame({Path(path).name: clean(path) for path in arguments.panel}).T
    else:
        table = (raw if arguments.figure == "raw" else cost)(arguments.panel[0])
    print(table.to_string(float_format="{:.7g}".format))


if __name__ == "__main__":
    main()
