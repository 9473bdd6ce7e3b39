"""Data and options, checked and scaled for the search; and the way back to the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._data.observations import Observations
from ..._data.returns import Returns
from ..._models.components.process import (
    FIELDS,
    MAX_COMPONENTS,
    Component,
    ComponentProcess,
    as_table,
    smallest_correlation_eigenvalue,
)
from ..._noise.base import Noise, as_noise
from ..._noise.compound_poisson import DEFAULT_NOISE, CompoundPoisson, with_jump_law
from ..._runtime.arguments import positive, whole
from ..qml.zeros import allow_for_zeros
from .coordinates import Coordinates, free_fields
from .criterion import Criterion
from .likelihood import Likelihood
from .long_run import FOLDS, LongRun, held_out, long_run
from .screening import as_observations, screen


@dataclass(frozen=True, eq=False)
class Problem:
    """A fit's criterion, in which returns have variance 1 and the step is the unit of time."""

    data: Observations
    scaled: Observations
    long_run: LongRun
    criterion: Criterion
    noise: CompoundPoisson  # If the noise is estimated, only its σ_L + σ_W counts.
    delta: float
    notes: tuple[str, ...]

    @property
    def coordinates(self) -> Coordinates:
        return self.criterion.coordinates

    def first_point(self, start: Any) -> Floats:
        """Return the point of a model, moved within the limits; or the usual one for None."""
        if start is None:
            return self.coordinates.usual()
        count = self.coordinates.components
        if not isinstance(start, ComponentProcess):
            raise ValueError(
                f"start is a {type(start).__name__}; pass a ComponentCOGARCH, such as the model "
                "of an earlier fit."
            )
        if len(start.components) != count:
            raise ValueError(
                f"start has {len(start.components)} components, and the fit has {count}. Pass "
                f"components={len(start.components)}, or another start."
            )
        table = as_table(start.components)
        table[:, 0] *= start.delta
        noise = start.noise
        known = _per_step(noise, start.delta) if isinstance(noise, CompoundPoisson) else None
        return self.coordinates.fastest_first(self.coordinates.encode(table, known))

    def process(self, point: Floats) -> ComponentProcess:
        """Return the model at a point, in the units of the data and of the noise."""
        table, per_step = self.coordinates.decode(point)
        table[:, 0] /= self.delta
        noise, total = self.noise, self.noise.sigma_l + self.noise.sigma_w
        if self.coordinates.known_noise is None:
            jump_var = per_step.jump_var * total * self.delta
            noise = CompoundPoisson(per_step.rate / self.delta, jump_var, per_step.sigma_w * total)
        sizes, correlation, _ = self.long_run
        S = correlation * np.outer(sizes, sizes) / (total * self.delta)
        parts = [Component(**dict(zip(FIELDS, row, strict=True))) for row in table]
        return ComponentProcess(S, parts, noise=noise, delta=self.delta)


def prepare(
    data: Any, *, components: Any, leverage: Any, delta: Any, noise: Noise | None, free_noise: bool
) -> Problem:
    """Check the data and the options, and estimate the long-run covariance."""
    count, delta = whole("components", components), positive("delta", delta)
    if count > MAX_COMPONENTS:
        raise ValueError(f"components is {count}; pass a whole number from 1 to {MAX_COMPONENTS}.")
    if not isinstance(leverage, bool | np.bool_):
        raise ValueError(f"leverage is {leverage!r}; pass True or False.")
    law = DEFAULT_NOISE if noise is None else with_jump_law(as_noise(noise), "the quasi-likelihood")
    if free_noise and not law.sigma_w:
        raise ValueError("estimate_noise needs a noise with sigma_w > 0 to start from.")
    observed = as_observations(data)
    notes = screen(observed)
    returns = Returns(observed.moves, observed.names, None)
    law, free_noise, zeros = allow_for_zeros(returns, law, delta, free_noise)

    target, (n, d) = long_run(observed), observed.moves.shape
    scaled = observed._replace(moves=observed.moves / target.sizes)
    folds = held_out(scaled, target)
    coordinates = Coordinates(
        components=count,
        fields=free_fields(d, bool(leverage)),
        known_noise=None if free_noise else _per_step(law, delta),
        rows=n,
        smallest_eigenvalue=min(map(smallest_correlation_eigenvalue, [target.correlation, *folds])),
    )
    criterion = Criterion(Likelihood(scaled, count, FOLDS), target.correlation, folds, coordinates)
    return Problem(observed, scaled, target, criterion, law, delta, notes + zeros)


def _per_step(noise: CompoundPoisson, delta: float) -> CompoundPoisson:
    """Return the same law with the step as the unit of time, and a variance of 1."""
    total = noise.sigma_l + noise.sigma_w
    jump_var = noise.jump_var / (total * delta)
    return CompoundPoisson(noise.rate * delta, jump_var, noise.sigma_w / total)
