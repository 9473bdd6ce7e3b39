"""Returns, scaled to a root mean square of 1, with their quasi-likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._data.returns import Returns, as_returns
from ..._models.mucogarch.parameters import STRUCTURES, Parameters, parameters
from ..._models.mucogarch.process import MatrixProcess
from ..._models.symmetric import unpack
from ..._noise.base import Noise, as_noise
from ..._noise.compound_poisson import DEFAULT_NOISE, with_jump_law
from ..._runtime.arguments import one_of, positive
from ..._runtime.threads import thread_count
from ..._statistics.sample import Sample
from ..matrices.cautions import default_noise, unequal_units
from ..matrices.region import as_box, as_theta
from ..screening import screen
from .coordinates import CholeskyCoordinates
from .likelihood import Likelihood
from .zeros import allow_for_zeros

# Bounds on an estimated noise.
_JUMPS_A_STEP = (1e-3, 20.0)
BROWNIAN_SHARE = (1e-3, 0.999)


@dataclass(frozen=True, eq=False)
class Problem:
    """What a search for the likelihood's maximum works on. A point is θ, then any free noise."""

    data: Returns  # In the unit of the input.
    root_mean_squares: Floats  # Likewise.
    returns: Floats
    units: Floats  # Multiplies θ back to the unit of the input.
    mean_volatility: Floats  # The sample's estimate of E V.
    likelihood: Likelihood
    coordinates: CholeskyCoordinates
    box: Floats
    start: Floats | None  # The user's θ, in the unit of the input.
    notes: tuple[str, ...]
    threads: int

    @property
    def params(self) -> Parameters:
        return self.likelihood.params

    @property
    def nobs(self) -> int:
        return len(self.returns)

    def model(self, point: Floats) -> MatrixProcess:
        """Return the model at a point."""
        f = self.likelihood
        return MatrixProcess(*self.params.matrices(point), noise=f.noise_at(point), delta=f.delta)


def prepare(
    returns: Any,
    *,
    delta: float,
    noise: Noise | None,
    structure: str,
    free_noise: bool,
    start: Any,
    n_jobs: int | None,
) -> Problem:
    """Check and scale the returns."""
    delta = positive("delta", delta)
    # An estimated rate adapts to the step, so only a fixed default noise needs a warning.
    noise, notes = default_noise(DEFAULT_NOISE if noise is None and free_noise else noise, delta)
    noise = with_jump_law(as_noise(noise), "the quasi-likelihood")
    if free_noise and not noise.sigma_w:
        raise ValueError("estimate_noise needs a noise with sigma_w > 0 to start from.")
    data = as_returns(returns)
    threads = thread_count(n_jobs)
    nobs, dim = data.values.shape
    params = parameters(dim, one_of("structure", structure, STRUCTURES))
    sample = Sample(data, 0, threads, powers=1)
    notes += screen(sample, len(params))
    noise, free_noise, zero_notes = allow_for_zeros(data, noise, delta, free_noise)

    covariance = unpack(sample.means[0, : sample.layout.p])
    sizes = np.sqrt(np.diag(covariance))
    variance = np.diag(covariance).mean()
    mean_volatility = covariance / (variance * (noise.sigma_l + noise.sigma_w) * delta)
    box = as_box(None, params, delta, nobs, None)
    if free_noise:
        box = np.hstack([box, np.array([np.divide(_JUMPS_A_STEP, delta), BROWNIAN_SHARE]).T])
    return Problem(
        data=data,
        root_mean_squares=sizes,
        returns=as_returns(data.values / np.sqrt(variance)).values,
        units=np.where(params.matrix_of == 2, variance, 1.0),
        mean_volatility=mean_volatility,
        # A first state that does not move with θ: the filter's own jumps where 𝓑 turns unstable.
        likelihood=Likelihood(params, noise, delta, free_noise, mean_volatility / 2),
        coordinates=CholeskyCoordinates(params, mean_volatility),
        box=box,
        start=None if start is None else as_theta(start, params),
        notes=notes + unequal_units(sizes, data.names, structure) + zero_notes,
        threads=threads,
    )
