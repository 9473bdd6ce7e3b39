"""The batch kernel against Bartlett's.

python -m asv_benchmarks.figures.batch_kernel [REPLICATIONS]

Each replication fits 10⁶ returns of Example 1 by GMM with both kernels, at a stream's default
bandwidth of 100. The estimates are the same, so only the standard errors can differ.
"""

import sys
import warnings

import numpy as np

import fastmucogarch as fm

from ..benchmarks.workloads import EXAMPLE, THETA, N

KERNELS = ("bartlett", "batch")


def replicate(seed):
    """Return the estimate's error, followed by its standard errors under each kernel."""
    returns = EXAMPLE.simulate(N, seed=seed, n_jobs=1).returns
    fits = [fm.fit(returns, kernel=kernel, bandwidth=100, n_jobs=1) for kernel in KERNELS]
    return [fits[0].params - THETA, *(fit.std_err for fit in fits)]


def main(replications=200):
    warnings.simplefilter("ignore", fm.ModelWarning)
    errors, bartlett, batch = np.swapaxes([replicate(seed) for seed in range(replications)], 0, 1)
    difference = np.abs(batch / bartlett - 1)
    print(f"{replications} samples, {len(THETA)} parameters")
    print(f"Standard errors differ by {np.median(difference):.2%} at the median,", end=" ")
    print(f"and by {difference.max():.2%} at most.")
    for kernel, std_err in zip(KERNELS, (bartlett, batch), strict=True):
        print(f"Coverage of 95% intervals, {kernel}: {np.mean(abs(errors) < 1.96 * std_err):.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
