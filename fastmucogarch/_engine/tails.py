"""How near a model is to losing a moment, for any number of assets and at next to no cost.

Along a direction u, the variance u'Vu behaves like that of a univariate COGARCH process, and just
so if u is a left eigenvector of both A and B. That process has a closed condition for each moment.
`moments.moment_exponent` is exact for any A and B, but takes too long beyond a few assets.
"""

from math import comb, factorial, prod

import numpy as np

from .model import MatrixProcess
from .noise import CompoundPoisson


def moment_load(model: MatrixProcess, k: int) -> float:
    """Return the growth of E (u'Yu)ᵏ by jumps over its decay, in the worst of some directions u.

    Below 1, the returns have a moment of order 2k. E V must be finite.
    """
    mean, noise = model.mean_volatility(), model.noise
    excess = mean - model.C
    fed = model.A @ mean @ model.A.T
    # The assets' own axes, and the directions in which Y, or what feeds it, is largest beside V.
    whiten = np.linalg.inv(np.linalg.cholesky(mean))
    principal = [whiten.T @ np.linalg.eigh(whiten @ x @ whiten.T)[1] for x in (excess, fed)]
    directions = np.hstack([np.eye(model.dim), *principal])
    level, above_floor, feedback = (
        np.einsum("ik,ij,jk->k", directions, x, directions) for x in (mean, excess, fed)
    )
    # A jump multiplies u'Vu by 1 + φ z². By the mean's equation, the decay is σ_L φ u'Vu / u'Yu.
    jump = feedback / level * noise.rho_l / noise.sigma_l
    growth = 0.0 * jump
    for j in range(1, k + 1):
        normal_moment = prod(range(1, 2 * j, 2))
        # Any other noise is judged as the variance gamma one, whose jumps vary in size.
        size_moment = 1 if isinstance(noise, CompoundPoisson) else factorial(j - 1)
        growth += comb(k, j) * normal_moment * size_moment * jump ** (j - 1)
    return float((growth * above_floor / level).max() / k)
