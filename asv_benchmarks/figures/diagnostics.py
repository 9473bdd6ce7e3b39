"""How often each test of `diagnostics` rejects the true model at the 5% level.

python -m asv_benchmarks.figures.diagnostics [--samples 400] [--n 3000] [--seed 0] [--only NAME]
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import fastmucogarch as fm

from ..benchmarks.workloads import with_gaps


def _components(d, noise):
    parts = [fm.Component(1.0, common=0.2, own=0.05, leverage=0.5), fm.Component(0.1, outer=0.5)]
    return fm.ComponentCOGARCH(0.6 * np.eye(d) + 0.4, parts, noise=noise)


def models():
    mild = fm.CompoundPoisson(rate=15, jump_var=0.06, sigma_w=0.1)
    heavy = fm.CompoundPoisson(rate=1, jump_var=0.7, sigma_w=0.3)
    return {
        "Example 1": fm.presets.example1(),
        "2 assets": _components(2, mild),
        "1, heavy": _components(1, heavy),
        "5, heavy": _components(5, heavy),
        "5, heavy, gaps": _components(5, heavy),
        "2, jumps alone": _components(2, fm.CompoundPoisson(rate=5, jump_var=0.2, sigma_w=0)),
    }


def _filtered_with_gaps(model, returns, rng):
    """Filter prices of which a fifth are missing, and the first asset's for a third of the time."""
    prices = np.exp(returns.cumsum())
    # A filter of prices comes from a fit, whose estimates are here replaced by the truth.
    plain = {"seasonal": False, "max_iterations": 1, "n_jobs": 1}
    fitted = fm.fit_prices(prices, **plain)._estimate
    adjustment = replace(fitted.adjustment, means=np.zeros(model.dim))
    truth = fm.FitResult(replace(fitted, process=model, adjustment=adjustment))
    prices.iloc[: len(prices) // 3, 0] = np.nan
    return truth.filter(with_gaps(prices, rng))


def rejections(model, gaps, samples, n, seed):
    """Return each test's share of rejections. The returns are stamped as five-minute ones."""
    index = pd.date_range("2024-01-01", periods=n, freq="5min")
    pvalues = []
    for stream in np.random.SeedSequence(seed).spawn(samples):
        returns = pd.DataFrame(model.simulate(n, seed=stream, n_jobs=1).returns, index=index)
        if gaps:
            filtered = _filtered_with_gaps(model, returns, np.random.default_rng(stream))
        else:
            filtered = model.filter(returns)
        pvalues.append(filtered.diagnostics(seed=stream)["pvalue"])
    return (pd.DataFrame(pvalues) <= 0.05).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=400)
    parser.add_argument("--n", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=list(models()))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.ModelWarning)
    table = {
        name: rejections(model, "gaps" in name, arguments.samples, arguments.n, arguments.seed)
        for name, model in models().items()
        if arguments.only in (None, name)
    }
    order = next(iter(table.values())).index
    print(pd.DataFrame(table).loc[order].to_string(float_format="{:.1%}".format, na_rep=""))


if __name__ == "__main__":
    main()
