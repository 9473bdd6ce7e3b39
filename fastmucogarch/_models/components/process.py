"""The component model's parameters."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmucogarch_kernels.options import Floats

from ..._noise.base import Noise, as_noise
from ..._noise.compound_poisson import DEFAULT_NOISE
from ..._runtime.arguments import positive, square, symmetric

MAX_COMPONENTS = 4
#: A step of the filter takes d³ operations, so a fit of more assets than this takes hours.
MAX_ASSETS = 500
#: A component's numbers, in the order of the columns of `as_table`.
FIELDS = ("decay", "outer", "common", "own", "leverage")


@dataclass(frozen=True)
class Component:
    """One memory Y of the volatility V. It decays between jumps, dY = −β Y dt.

    At a jump z of the noise, which moves the d log prices by x = V^½ z,

        ΔY = (β / σ_L) [ℓ(s) (a x x' + κ (z'z / d) V) + o diag(ℓ(xᵢ) xᵢ²)]

    with ℓ(u) = 1 − γ sign(u), and s the sum of the xᵢ / √Vᵢᵢ.

    Parameters
    ----------
    decay : float
        β > 0, the rate per unit of time at which the component forgets.
    outer : float
        a ≥ 0, the weight of the term that moves variances and correlations.
    common : float
        κ ≥ 0, the weight of the term that scales all of V, and leaves correlations alone.
    own : float
        o ≥ 0, the weight of the term that moves each asset's variance alone.
    leverage : float
        γ, from −1 to 1. Above zero, falls raise the volatility more than rises do.

    Examples
    --------
    >>> round(Component(0.1, outer=0.3, common=0.2).half_life, 2)
    6.93
    """

    decay: float
    _: KW_ONLY
    outer: float = 0.0
    common: float = 0.0
    own: float = 0.0
    leverage: float = 0.0

    def __post_init__(self) -> None:
        for name in FIELDS[:-1]:
            value = positive(name, getattr(self, name), or_zero=name != "decay")
            object.__setattr__(self, name, value)
        leverage = self.leverage
        if isinstance(leverage, bool) or not isinstance(leverage, Real) or not abs(leverage) <= 1:
            raise ValueError(f"leverage is {leverage!r}; pass a number from −1 to 1.")
        object.__setattr__(self, "leverage", float(leverage))

    @property
    def half_life(self) -> float:
        """The time in which the component halves if no jump feeds it: log 2 / `decay`."""
        return float(np.log(2) / self.decay)


@dataclass(frozen=True, init=False, eq=False)
class ComponentProcess:
    """The validated parameters of dG = V₋^½ dL, with V = C + Y₁ + … + Y_K and E V = S."""

    mean_volatility: Floats
    components: tuple[Component, ...]
    noise: Noise
    delta: float
    #: The floor of V: (1 − Σ (outer + common)) S − (Σ own) diag(S).
    C: Floats = field(init=False, repr=False)

    def __init__(
        self,
        mean_volatility: ArrayLike,
        components: Component | Iterable[Component],
        *,
        noise: Noise = DEFAULT_NOISE,
        delta: float = 0.1,
    ) -> None:
        S = square("mean_volatility", mean_volatility)
        require_few_assets("mean_volatility", len(S))
        S = symmetric("mean_volatility", S, len(S))
        parts = _as_components(components)
        C = _floor(S, parts)
        S.flags.writeable = False
        C.flags.writeable = False
        vars(self).update(
            mean_volatility=S,
            components=parts,
            noise=as_noise(noise),
            delta=positive("delta", delta),
            C=C,
        )

    def _key(self) -> tuple[Any, ...]:
        return (*self.mean_volatility.ravel().tolist(), self.components, self.noise, self.delta)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ComponentProcess) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        # Through __init__, because arrays come back from a pickle writable.
        rebuild = partial(type(self), noise=self.noise, delta=self.delta)
        return rebuild, (self.mean_volatility, self.components)

    @property
    def dim(self) -> int:
        """The number of assets, d."""
        return len(self.C)


def as_table(components: Iterable[Component]) -> Floats:
    """Return the components as the rows of a (K, 5) array, whose columns are `FIELDS`."""
    return np.array([[getattr(part, name) for name in FIELDS] for part in components])


def mean_state(process: ComponentProcess) -> Floats:
    """Return each E Y_k = (outer + common) S + own diag(S), shape (K, d, d)."""
    S = process.mean_volatility
    diagonal = np.diag(np.diag(S))
    return np.array([(c.outer + c.common) * S + c.own * diagonal for c in process.components])


def smallest_correlation_eigenvalue(covariance: Floats) -> float:
    """Return λ, which limits the weights: Σ (outer + common) + Σ own / λ must be below 1."""
    size = np.sqrt(np.diag(covariance))
    return float(np.linalg.eigvalsh(covariance / np.outer(size, size))[0])


def require_few_assets(name: str, dim: int) -> None:
    """Refuse more than `MAX_ASSETS` assets."""
    if dim > MAX_ASSETS:
        raise ValueError(
            f"{name} has {dim:,} assets, and the component model takes at most {MAX_ASSETS}. "
            "Model them in groups, or model a few portfolios of them."
        )


def _as_components(components: Any) -> tuple[Component, ...]:
    parts = tuple(components) if isinstance(components, Iterable) else (components,)
    for part in parts:
        if not isinstance(part, Component):
            raise ValueError(
                f"components holds {part!r}; pass a list of Component, such as "
                "[Component(0.1, outer=0.5)]."
            )
    if not 1 <= len(parts) <= MAX_COMPONENTS:
        raise ValueError(f"components has {len(parts)} entries; pass 1 to {MAX_COMPONENTS}.")
    return parts


def _floor(S: Floats, components: tuple[Component, ...]) -> Floats:
    """Return C, or raise if it or S is not positive definite."""
    if np.diag(S).min() <= 0 or (smallest := smallest_correlation_eigenvalue(S)) <= 0:
        raise ValueError(
            "mean_volatility is not positive definite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(S)[0]:.4g}. Raise its diagonal, or shrink the rest."
        )
    shared = sum(part.outer + part.common for part in components)
    own = sum(part.own for part in components)
    if shared + own / smallest >= 1:
        own_term = f" and own to {own:.6g}" if own else ""
        limit = (
            f"the first sum, plus the second over {smallest:.4g} (the smallest eigenvalue of the "
            "long-run correlations),"
            if own
            else "that sum"
        )
        raise ValueError(
            f"The weights leave C not positive definite: outer and common add up to "
            f"{shared:.6g}{own_term}. Lower them until {limit} is below 1."
        )
    return (1 - shared) * S - own * np.diag(np.diag(S))
