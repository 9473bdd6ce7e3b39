"""What an estimator returns, and what the layers above ask of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._core.options import Options
from ..noise import CompoundPoisson, Noise
from ..process import Process

#: The parameters of a noise that is estimated, with σ_L + σ_W held fixed.
NOISE_NAMES = ("rate", "brownian_share")


def noise_entries(noise: Noise) -> Floats:
    """Return the values of `NOISE_NAMES`."""
    rate = noise.sigma_l**2 / noise.rho_l
    return np.array([rate, noise.sigma_w / (noise.sigma_l + noise.sigma_w)])


def noise_with(rate: float, share: float, variance: float) -> CompoundPoisson:
    """Undo `noise_entries`, given σ_L + σ_W."""
    return CompoundPoisson(rate, variance * (1 - share) / rate, variance * share)


def standard_errors(covariance: Floats) -> Floats:
    """Return the roots of the diagonal; NaN where it is negative."""
    variances = np.diag(covariance)
    return np.sqrt(np.where(variances >= 0, variances, np.nan))


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """A fitted model with its uncertainty: plain values, all of which a saved fit holds."""

    process: Process
    method: "Method"
    #: The options that repeat this fit, apart from the process's noise and step.
    options: dict[str, Any]
    #: The estimates by their labels, as `Method.parameters` gives them.
    params: dict[str, float]
    #: Of `params`, in their order; NaN where there is none.
    covariance: Floats
    nobs: int
    objective: float
    converged: bool
    assets: tuple[str, ...] | None
    #: Of each asset's returns, against which the unit of new ones is checked.
    root_mean_squares: Floats | None = None
    #: The filter's quasi-log-likelihood of the data, if the method has one.
    loglikelihood: float | None = None
    #: Parameters that were taken from the data and are in neither `params` nor the noise.
    other_parameters: int = 0
    #: The standard errors of `NOISE_NAMES`, if the noise was estimated.
    noise_errors: Floats = field(default_factory=lambda: np.empty(0))
    #: The bounds that the estimate lies on, in words.
    boundary: tuple[str, ...] = ()
    #: Warnings that only the data could show; `Method.warnings` adds the others.
    notes: tuple[str, ...] = ()
    #: Why no interval or test is given, or "".
    no_inference_reason: str = ""
    #: Further facts of the method's own, as numbers, text and lists.
    details: dict[str, Any] = field(default_factory=dict)
    #: What a fit to prices learnt of their calendar, means and seasonal factors.
    adjustment: Any = None

    @cached_property
    def values(self) -> Floats:
        return np.array(list(self.params.values()), dtype=float)

    @cached_property
    def errors(self) -> Floats:
        return standard_errors(self.covariance)

    @property
    def degrees(self) -> float:
        """The degrees of freedom of the errors: finite if they are the spread of some batches."""
        return self.details.get("batches", np.inf) - 1

    def critical_value(self, alpha: float) -> float:
        """Return the half-width of an interval of level 1 − alpha, in standard errors."""
        from scipy.special import stdtrit

        return float(-stdtrit(self.degrees, alpha / 2))

    def noise_rows(self) -> list[tuple[str, float, float]]:
        """Return the name, estimate and standard error of each estimated entry of the noise."""
        entries = noise_entries(self.process.noise)
        return list(zip(NOISE_NAMES, entries, self.noise_errors, strict=False))

    def repeat_options(self) -> dict[str, Any]:
        """Return all the options with which the method repeats this fit."""
        return {"delta": self.process.delta, "noise": self.process.noise, **self.options}


@dataclass(frozen=True, kw_only=True)
class Method:
    """An estimator, as the layers above see it."""

    name: str
    #: The first line of a summary.
    title: str
    #: The class of the processes that it fits.
    model: type
    #: (data, options, inference) ↦ the estimate. Without `inference` it may leave out the standard
    #: errors, to save time. It issues no warning, but puts them in the estimate's notes.
    fit: Callable[[Any, Options, bool], Estimate]
    #: (process, options, near) ↦ the process's parameters by label. Where several vectors stand
    #: for one process, the nearest to the vector `near` is taken, if that is not None.
    parameters: Callable[[Any, Mapping[str, Any], Floats | None], dict[str, float]]
    #: An estimate ↦ the lowest and the highest value that each parameter can have, (2, q).
    ranges: Callable[[Estimate], Floats]
    #: A true process ↦ the options with which a study fits it.
    true_options: Callable[[Any], dict[str, Any]]
    #: What a user should know that the estimate itself shows, apart from convergence.
    warnings: Callable[[Estimate], list[str]]
    #: The lines of a summary that follow its table.
    describe: Callable[[Estimate], list[str]]
    #: An estimate ↦ why its intervals and tests would not hold, and what would; or "".
    doubt: Callable[[Estimate], str]
    #: Whether the standard errors still give the estimates' spread where there is a doubt.
    keeps_errors: bool = False
    #: Whether `fit` also takes `Returns` with gaps and seasons.
    takes_gaps: bool = False
