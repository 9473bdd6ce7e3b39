"""The component model's fit to its own returns.

python -m asv_benchmarks.figures.recovery [--n N]

The model has every term on, and a fastest decay of 0.25 a step. Each sample of n returns is fitted,
and its forecasts of 50,000 new returns are compared with the true model's.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import fastmucogarch as fm
from fastmucogarch._market.components.summary import parameters

from ..benchmarks.workloads import component_model
from . import peers


def recover(model, n, samples, seed):
    """Return a table of the estimates, and the mean excess loss per asset."""
    truth = pd.Series(parameters(model, {}))
    estimates, covered, excess = [], [], []
    for stream in np.random.default_rng(seed).spawn(samples):
        returns = model.simulate(n, seed=stream).returns
        result = fm.fit(returns, method="components", inference="always")
        lower, upper = result.conf_int().to_numpy().T
        estimates.append(result.params)
        covered.append(np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper)))
        new = model.simulate(50_000, seed=stream).returns
        fitted, true = (peers.loss(m.filter(new).covariance, new) for m in (result.model, model))
        excess.append(fitted - true)
    estimates = pd.DataFrame(estimates)
    columns = {
        "true": truth,
        "bias": estimates.mean() - truth,
        "std. dev.": estimates.std(),
        "coverage of 95%": pd.DataFrame(covered, columns=truth.index).mean(),
    }
    return pd.DataFrame(columns), np.mean(excess)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=100_000)
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--assets", type=int, nargs="+", default=[1, 2, 5])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    for d in arguments.assets:
        table, excess = recover(component_model(d), arguments.n, arguments.samples, arguments.seed)
        print(f"{d} assets: the loss exceeds the true model's by {excess:.5f} an asset")
        print(table.to_string(float_format="{:.3f}".format), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
