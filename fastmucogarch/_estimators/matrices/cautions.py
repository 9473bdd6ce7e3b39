"""Warnings about a fit of A, B and C. Each gives only advice that this fit can follow."""

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._data.returns import asset_names
from ..._models.mucogarch.parameters import parameters
from ..._noise.base import JumpLaw, Noise
from ..._noise.compound_poisson import DEFAULT_NOISE
from ..estimate import Estimate

_ROWS_A_PARAMETER = 50
_PAPERS_DELTA = 0.1
_UNEQUAL_UNITS = 4.0  # A ratio of two columns' root mean squares.


def default_noise(noise: Noise | None, delta: float) -> tuple[Noise, tuple[str, ...]]:
    """Return the noise to take as known, with a warning if it is the paper's at another step."""
    if noise is not None or np.isclose(delta, _PAPERS_DELTA):
        return DEFAULT_NOISE if noise is None else noise, ()
    jumps = DEFAULT_NOISE.rate * _PAPERS_DELTA
    stretch = delta / _PAPERS_DELTA
    return DEFAULT_NOISE, (
        f"delta is {delta:.4g} and no noise is given, so a step has {jumps * stretch:.3g} "
        f"jumps on average, not the {jumps:.3g} of the default step. "
        "That is another model, with other tails and another value at risk. To change the unit of "
        f"time alone, pass noise=CompoundPoisson(rate={DEFAULT_NOISE.rate / stretch:.6g}, "
        f"jump_var={DEFAULT_NOISE.jump_var * stretch:.6g}).",
    )


def unequal_units(
    sizes: Floats, names: tuple[str, ...] | None, structure: str, identity_weight: bool = False
) -> tuple[str, ...]:
    """Return a warning if the fit depends on the columns' units, and those differ."""
    if sizes.max() <= _UNEQUAL_UNITS * sizes.min():
        return ()
    if identity_weight:
        cause, other = "the identity weight", "weighting='diagonal' with structure='full'"
    elif structure == "symmetric":
        cause, other = "a symmetric B", "structure='full' or 'diagonal'"
    else:
        return ()
    labels = asset_names(names, len(sizes))
    return (
        f"The columns' units differ: {labels[sizes.argmax()]} is {sizes.max() / sizes.min():,.3g} "
        f"times as large as {labels[sizes.argmin()]}, and with {cause} the fit depends on that. "
        f"Divide each column by its standard deviation, or use {other}.",
    )


def bootstrap_advice(fitted: Estimate) -> str:
    """Say how to get intervals from a bootstrap, which must simulate the noise."""
    if isinstance(fitted.process.noise, JumpLaw):
        return "Use bootstrap()"
    return "To use bootstrap(), fit with a noise that can be simulated, such as CompoundPoisson"


def _remedies(fitted: Estimate) -> str:
    remedies = ["more data"]
    if "lags" in fitted.options:
        remedies.append("more lags")
    if fitted.options["structure"] != "diagonal" and fitted.process.dim > 1:
        remedies.append("structure='diagonal'")
    return " or ".join(remedies)


def _weak_identification(fitted: Estimate) -> str:
    """Say what shows that the parameters are weakly identified, or return ""."""
    noise = fitted.process.noise
    if fitted.noise_errors.size and noise.sigma_l < 0.01 * noise.sigma_w:
        return "the fitted noise has almost no jumps, and only jumps move the volatility"
    if fitted.withheld:
        return ""
    if not np.isfinite(fitted.errors).all():
        return "some have no standard error"
    params = parameters(fitted.process.dim, fitted.options["structure"])
    vague = np.abs(fitted.values) < 2 * fitted.errors
    named = [params.names[place] for place in np.diag(params.slots[1]) if vague[place]]
    if vague[params.matrix_of == 0].all():
        named.insert(0, "all of A")
    return f"{', '.join(named)} cannot be told from zero" if named else ""


def shared_cautions(fitted: Estimate) -> list[str]:
    """Return the warnings that hold for any of the three estimators."""
    found = []
    if fitted.boundary:
        warning = f"The estimate lies on the boundary: {'; '.join(fitted.boundary)}."
        if not fitted.withheld:
            warning += f" Standard errors and tests do not hold there. {bootstrap_advice(fitted)}."
        found.append(warning)
    if fitted.nobs < _ROWS_A_PARAMETER * len(fitted.params):
        found.append(
            f"{fitted.nobs:,} returns are too few for {len(fitted.params)} parameters, whatever "
            "the standard errors suggest. A useful fit takes thousands."
        )
    if sign := _weak_identification(fitted):
        found.append(
            f"The parameters are weakly identified: {sign}. The returns may show little "
            f"volatility clustering, or be too few; try {_remedies(fitted)}."
        )
    return found
