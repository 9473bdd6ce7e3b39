"""The intervals of batch sums against those of Bartlett's kernel, and the size of the J test.

python -m asv_benchmarks.figures.batch_kernel [SAMPLES]

Each sample has 10⁶ returns, and is fitted by GMM with the noise given.
"""

import sys
import warnings

import numpy as np

import fastmucogarch as fm

from ..benchmarks.workloads import EXAMPLE, SLOW, N, theta_of

KERNELS = ("batch", "bartlett")


def judged(returns, model, kernel):
    """Return the share of a fit's 95% intervals that cover, its error, and whether J rejects."""
    fit = fm.fit(returns, noise=model.noise, kernel=kernel, inference="always")
    lower, upper = fit.conf_int().to_numpy().T
    truth = theta_of(model)
    covered = np.mean((lower < truth) & (truth < upper))
    return covered, np.linalg.norm(fit.params - truth), fit.j_test().pvalue < 0.05


def main(samples=200):
    warnings.simplefilter("ignore", fm.ModelWarning)
    for name, model in {"Example 1": EXAMPLE, "Slow": SLOW}.items():
        paths = (model.simulate(N, seed=seed).returns for seed in range(samples))
        found = np.array([[judged(x, model, kernel) for kernel in KERNELS] for x in paths])
        for kernel, (covered, errors, rejected) in zip(
            KERNELS, found.transpose(1, 2, 0), strict=True
        ):
            print(
                f"{name}, {kernel}: coverage {covered.mean():.1%}, median error "
                f"{np.median(errors):.3f}, J rejects at 5% in {rejected.mean():.1%}"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
