"""What the comparisons share: groups of assets, the loss, and a cache for the rivals' scores.

A forecaster learns from the first 70% of the returns. It then predicts the covariance H of each
later return g from those before it, and its loss is the mean of log det H + g'H⁻¹g, divided by the
number of assets. Lower is better. A lead is a rival's loss less the model's.
"""

import argparse
import hashlib
import inspect
import json
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dposv

import fastmucogarch as fm
from fastmucogarch._core.files import write_text
from fastmucogarch._core.parallel import serial_blas

from . import rivals

SHARE_FITTED = 0.7
RIVALS = {"Barra": rivals.barra, "DCC-NL": rivals.dcc_nl}
_FLOATS_AT_ONCE = 2**22


class Score(NamedTuple):
    loss: float
    minimum_variance: float  # That portfolio's standard deviation, in % a year of 252 steps.
    fit_seconds: float  # Of one core, until the first forecast.
    seconds: float  # Until the last one. The scoring does not count.


def daily_returns(path):
    """Return a file's log returns. The rivals take no gaps, so holidays are filled forward."""
    return np.log(fm.read_prices(path).ffill().dropna()).diff()[1:]


def split(returns):
    """Return the returns less the mean of the part that is fitted, and that part's length."""
    returns, cut = np.asarray(returns), int(SHARE_FITTED * len(returns))
    return returns - returns[:cut].mean(axis=0), cut


def model(returns, cut, multipliers=True):
    """Forecast as the rivals do, by the component model. It too sees only the returns."""
    result = fm.fit(returns[:cut], method="components", multipliers=multipliers, n_jobs=1)
    filtered = result.filter()
    yield filtered.forecast(1).covariance[0]
    filtered = filtered.update(returns[cut : cut + 1])
    rows = _FLOATS_AT_ONCE // returns.shape[1] ** 2
    for first in range(cut + 1, len(returns), rows):
        filtered = filtered.update(returns[first : first + rows])
        yield from filtered.covariance


def plain_model(returns, cut):
    """The same without multipliers."""
    return model(returns, cut, multipliers=False)


def loss(covariance, returns):
    """Return the mean of log det H + g'H⁻¹g per asset, for all the covariances in one array."""
    distance = np.vdot(returns, np.linalg.solve(covariance, returns[..., None])) / len(returns)
    return (np.linalg.slogdet(covariance)[1].mean() + distance) / returns.shape[1]


@serial_blas
def score(forecaster, returns, cut):
    """Score the forecasts one at a time, since those of a wide panel would fill the memory."""
    forecasts, ones = forecaster(returns, cut), np.ones(returns.shape[1])
    losses, gains, seconds = [], [], []
    for g in returns[cut:]:
        began = time.process_time()
        covariance = next(forecasts)
        seconds.append(time.process_time() - began)
        root, solved, failed = dposv(covariance, np.column_stack([g, ones]))
        if failed:
            raise ValueError(f"A forecast of {forecaster.__name__} is not positive definite.")
        losses.append(2 * np.log(root.diagonal()).sum() + g @ solved[:, 0])
        gains.append(g @ solved[:, 1] / solved[:, 1].sum())
    volatility = 100 * np.sqrt(252) * np.std(gains)
    return Score(np.mean(losses) / len(ones), volatility, seconds[0], sum(seconds))


def rival_scores(returns, cut, folder):
    """Return each rival's score, kept in `folder` for the next time unless that is None."""
    if folder is None:
        return {name: score(rival, returns, cut) for name, rival in RIVALS.items()}
    # Single precision, so that a change in the last bit of the returns still finds the file.
    digest = hashlib.sha256(np.ascontiguousarray(returns, np.float32))
    digest.update(inspect.getsource(rivals).encode())
    path = Path(folder) / f"{returns.shape[1]}-{cut}-{digest.hexdigest()[:20]}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, json.dumps(rival_scores(returns, cut, None)))
    return {name: Score(*kept) for name, kept in json.loads(path.read_text()).items()}


def groups(assets, count, sizes, seed):
    """Return `count` random groups of the assets, each of a size drawn from `sizes`."""
    rng = np.random.default_rng(seed)
    picks = (rng.choice(len(assets), rng.choice(sizes), replace=False) for _ in range(count))
    return [[assets[i] for i in sorted(pick)] for pick in picks]


def panel_parser(description, groups, several=False):
    """Return the parser of a comparison on random groups from one file, or from several."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("panel", nargs="+" if several else None, help="a file of prices")
    parser.add_argument("--seed", type=int, default=0, help="draws the groups")
    parser.add_argument("--groups", type=int, default=groups, help="from each file")
    return parser


def name_of(path):
    """Return a file's name without its suffixes."""
    return Path(path).name.partition(".")[0]


def print_leads(table):
    """Print each group's leads, their means, and how often they are positive."""
    totals = {"mean": table.mean(), "ahead in": (table > 0).sum(), "of": table.count()}
    for part in (table, pd.DataFrame(totals)):
        print(part.to_string(float_format="{:.4f}".format, na_rep=""), end="\n\n", flush=True)
