"""The fit of ten assets with no start, and how far it is from the truth in standard errors.

python -m asv_benchmarks.figures.ten_assets [N]

The returns are streamed. The structure is "full", with 255 parameters, or "symmetric", with 210.
"""

import sys
from time import perf_counter

import numpy as np

import fastmucogarch as fm
from fastmucogarch._engine.estimators.matrices import matrix_parameters

from ..benchmarks.workloads import N, model


def main(n=N):
    truth = model(10)
    accumulator = truth.accumulate(n, seed=0)
    for structure, estimate_noise in (("symmetric", False), ("symmetric", True), ("full", False)):
        start = perf_counter()
        fit = fm.fit(accumulator, structure=structure, estimate_noise=estimate_noise)
        theta = list(matrix_parameters(truth, {"structure": structure}).values())
        errors = (fit.params - theta) / fit.std_err
        print(
            f"{structure}, noise {'estimated' if estimate_noise else 'given'}: "
            f"{perf_counter() - start:.1f} s, converged {fit.converged}, root mean square "
            f"{np.sqrt(np.mean(errors**2)):.2f}, largest {errors.abs().max():.2f}"
        )


if __name__ == "__main__":
    main(*(int(float(x)) for x in sys.argv[1:]))
