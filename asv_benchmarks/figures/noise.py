"""What GMM loses by estimating the noise, and whether its test for spillovers then holds.

python -m asv_benchmarks.figures.noise [SAMPLES]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import fastmucogarch as fm

from ..benchmarks.workloads import EXAMPLE, N

RATES, SHARES = (1, 4, 40), (0.0, 0.4, 0.8)
SPILLOVER_NOISES = {
    "variance gamma": fm.VarianceGamma(1.0, 0.25, 1.0),
    "pure jumps": fm.CompoundPoisson(4, 0.25, 0),
    "rate 2": fm.CompoundPoisson(2, 0.5, 1),
}


def example_with(rate, share):
    """Return Example 1 with another noise, and an A that keeps its mean and its eighth moment."""
    sigma_l = 2 * (1 - share)
    A = EXAMPLE.A * min(1, rate / 4) ** 0.25 / np.sqrt(sigma_l)
    noise = fm.CompoundPoisson(rate, sigma_l / rate, 2 * share)
    return fm.MUCOGARCH(A, EXAMPLE.B, EXAMPLE.C, noise=noise)


def error_ratio(model, samples):
    """Return the median of ‖θ̂ − θ₀‖₂ with the noise estimated, over that with it given."""
    estimators = {"given": "gmm", "estimated": {"estimate_noise": True}}
    options = {"replications": samples, "seed": 0, "progress": False}
    errors = fm.study(model, sizes=N, estimators=estimators, **options).overview["median_distance"]
    return errors["estimated"].item() / errors["given"].item()


def spillover_pvalues(noise, samples):
    """Test a model that has no spillover. A p-value is NaN where the fit gives no test."""
    model = fm.MUCOGARCH(np.diag([0.7, 0.6]), -2.4 * np.eye(2), EXAMPLE.C, noise=noise)
    fits = (fm.fit(model.simulate(10**5, seed=seed).returns) for seed in range(samples))
    return np.array([fit.wald_test(["A[1,2]", "A[2,1]", "B[1,2]"]).pvalue for fit in fits])


def main(samples=200):
    warnings.simplefilter("ignore", fm.ModelWarning)
    for name, noise in SPILLOVER_NOISES.items():
        pvalues = spillover_pvalues(noise, samples)
        given = pvalues[~np.isnan(pvalues)]
        print(f"{name}: a test in {len(given)} samples, rejecting in {np.mean(given < 0.05):.1%}")
    ratios = [[error_ratio(example_with(r, share), samples) for share in SHARES] for r in RATES]
    rates, shares = pd.Index(RATES, name="rate"), pd.Index(SHARES, name="Brownian share")
    print(pd.DataFrame(ratios, rates, shares).round(2))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
