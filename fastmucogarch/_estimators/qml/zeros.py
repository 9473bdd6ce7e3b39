"""Returns of exactly zero, whose density has no bound as the variance shrinks."""

import numpy as np

from ..._data.returns import Returns, asset_names
from ..._noise.compound_poisson import CompoundPoisson

_MOST_IN_ALL, _MOST_IN_ONE = 0.05, 0.3  # Shares of the rows: zero in all columns, and in one.


def allow_for_zeros(
    returns: Returns, noise: CompoundPoisson, delta: float, free_noise: bool
) -> tuple[CompoundPoisson, bool, tuple[str, ...]]:
    """Return the noise for a quasi-likelihood, whether to estimate it still, and warnings."""
    zero, notes = returns.values == 0, []
    still = zero.all(axis=1)
    if noise.sigma_w and still.mean() > _MOST_IN_ALL:
        rate, total = float(-np.log(still.mean()) / delta), noise.sigma_l + noise.sigma_w
        remedy = "The noise was taken to be" if free_noise else "The fit may collapse; pass"
        notes.append(
            f"{still.mean():.0%} of the rows are exactly zero, which a Brownian part rules out. "
            f"{remedy} CompoundPoisson(rate={rate:.4g}, jump_var={total / rate:.4g}, sigma_w=0)."
        )
        if free_noise:
            noise, free_noise = CompoundPoisson(rate, total / rate, 0.0), False
    shares = zero[~still].mean(axis=0)
    for name, share in zip(asset_names(returns.names, len(shares)), shares, strict=True):
        if share > _MOST_IN_ONE:
            notes.append(
                f"{name} stands still in {share:.0%} of the periods in which another asset moves, "
                "so its variance may be fitted far too low. Sample less often, or use method='gmm'."
            )
    return noise, free_noise, tuple(notes)
