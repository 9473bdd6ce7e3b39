"""`pymgarch`'s models as its users run them, and the loss by which all forecasts are compared.

A model is fitted to the first 70% of the returns. It then predicts the covariance H of each later
return g from those before it, and its loss is the mean of log det H + g'H⁻¹g. Lower is better.
"""

import argparse
import hashlib
import logging
import os
from pathlib import Path

import numpy as np
import pandas as pd

SHARE_FITTED = 0.7


def split(returns):
    """Return the returns, standardised on the part that is fitted, and that part's length."""
    returns, cut = np.asarray(returns), int(SHARE_FITTED * len(returns))
    return (returns - returns[:cut].mean(axis=0)) / returns[:cut].std(axis=0), cut


def loss(covariance, returns):
    """Return the mean of log det H + g'H⁻¹g."""
    distance = np.vdot(returns, np.linalg.solve(covariance, returns[..., None])) / len(returns)
    return np.linalg.slogdet(covariance)[1].mean() + distance


def groups(assets, count, sizes, seed):
    """Return `count` random groups of the assets, each of a size drawn from `sizes`."""
    rng = np.random.default_rng(seed)
    picks = (rng.choice(len(assets), rng.choice(sizes), replace=False) for _ in range(count))
    return [[assets[i] for i in sorted(pick)] for pick in picks]


def dcc(returns, cut):
    """Return the covariances from row `cut` on by DCC with GARCH(1,1) margins, all normal."""
    from pymgarch import DCC

    return _predicted(DCC(), None, returns, cut)


def adcc(returns, cut):
    """The same by asymmetric DCC with GJR margins, and t errors in both stages."""
    from pymgarch import ADCC, UnivariateSpec

    return _predicted(ADCC(dist="t"), UnivariateSpec(o=1, dist="t"), returns, cut)


def _predicted(model, margins, returns, cut):
    logging.disable(logging.WARNING)
    fitted = model.fit(returns[:cut], marginals=margins, compute_se=False)
    return np.asarray(fitted.filter(returns).conditional_covariances)[cut:]


def cached(peer, returns, cut, folder):
    """Return `peer(returns, cut)`, kept in `folder` for the next time unless that is None."""
    if folder is None:
        return peer(returns, cut)
    # Single precision, so that a change in the last bit of the returns still finds the file.
    digest = hashlib.sha256(np.ascontiguousarray(returns, np.float32)).hexdigest()[:20]
    path = Path(folder) / f"{peer.__name__}-{returns.shape[1]}-{cut}-{digest}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npy")
        np.save(partial, peer(returns, cut))
        partial.replace(path)
    return np.load(path)


def panel_parser(description, groups, cached=True):
    """Return the parser of a comparison on random groups from a file."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("panel", help="a file of prices")
    parser.add_argument("--seed", type=int, default=0, help="draws the groups")
    parser.add_argument("--groups", type=int, default=groups)
    if cached:
        parser.add_argument("--cache", metavar="FOLDER", help="keeps the peers' forecasts")
    return parser


def print_leads(table):
    """Print each group's leads, their means, and how often they are positive."""
    totals = {"mean": table.mean(), "ahead in": (table > 0).sum(), "of": table.count()}
    for part in (table, pd.DataFrame(totals)):
        print(part.to_string(float_format="{:.4f}".format, na_rep=""), end="\n\n", flush=True)
