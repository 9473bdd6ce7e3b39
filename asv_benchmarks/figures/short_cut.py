"""The paths of `Forecast.simulate`, beside paths that carry the filter's whole state.

python -m asv_benchmarks.figures.short_cut PANEL

Both draw the same rows. A full path gives each row the covariance that the filter predicts on that
path, and then filters it.
"""

import argparse
from pathlib import Path

import numpy as np

import fastmucogarch as fm
from fastmucogarch._core.returns import Returns
from fastmucogarch._market.prices.lead_lag import propagate
from fastmucogarch._market.risk.residuals import latest_window
from fastmucogarch._market.risk.scenarios import _ROW_STREAM, _row_draws

PATHS, HORIZON = 5_000, 10


def full_paths(forecast):
    run, horizon = forecast._run, forecast._horizon
    window = latest_window(run.residuals)
    rows = window.rows - window.mean
    draws = _row_draws(np.random.SeedSequence(0), _ROW_STREAM, 0, PATHS, HORIZON)
    paths = np.empty((PATHS, HORIZON, run.process.dim))
    for path, drawn in zip(paths, (len(rows) * draws).astype(int), strict=True):
        state = run.state.without_pending()
        for step, row in zip(path, drawn, strict=True):
            step[:] = rows[row] @ window.colouring(run.process.predict(state, 1)[0])
            _, state = run.process.filter_steps(Returns(step[None]), state)
    if horizon.scales is not None:
        paths *= horizon.scales
    means = forecast._origin().means(with_drift=False)
    return propagate(horizon.lead_lag, paths) + means


def tails(totals):
    """Return the mean over the columns of the 1% value at risk, and of the shortfall."""
    worst = -np.sort(totals, axis=0)[: PATHS // 100]
    return np.array([worst[-1].mean(), worst.mean()])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("panel", type=Path)
    forecast = fm.fit_prices(fm.read_prices(parser.parse_args().panel)).filter().forecast(HORIZON)
    short, full = forecast.simulate(PATHS).returns.sum(axis=1), full_paths(forecast).sum(axis=1)
    print("Value at risk and expected shortfall, over those of full paths")
    print("single assets", (tails(short) / tails(full)).round(3))
    print("equal weights", (tails(short.mean(axis=1)) / tails(full.mean(axis=1))).round(3))


if __name__ == "__main__":
    main()
