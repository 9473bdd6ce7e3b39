"""The paper's model (its Section 3), and all that can be asked of it.

dG = V₋^½ dL,   V = C + Y,   dY = (B Y₋ + Y₋ B') dt + A V₋^½ d[L, L]ᵈ V₋^½ A'
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastmucogarch_kernels.options import Floats

from .._core.arguments import positive, semidefinite, square, symmetric, whole
from .._core.returns import Returns, read_only
from .._core.state import FilterState
from .moment_vector import ModelMoments
from .moments import model_moments
from .noise import (
    DEFAULT_NOISE,
    CompoundPoisson,
    Noise,
    as_noise,
    with_jump_law,
)
from .process import Process
from .simulation.matrices import replay, simulator_for
from .simulation.paths import Path
from .simulation.simulator import Simulator
from .symmetric import (
    abscissa,
    congruence,
    flow_integrals,
    lyapunov,
    mean_drift,
    pack,
    unpack,
)

if TYPE_CHECKING:  # Simulating and fitting by GMM loads neither.
    from .conditions import Conditions
    from .filter import FilterMaps

_UNIT_NOISE = CompoundPoisson(rate=4.0, jump_var=0.125, sigma_w=0.5)


@dataclass(frozen=True, init=False, eq=False)
class MatrixProcess(Process):
    """A, B and C, the noise and the sampling step."""

    A: Floats
    B: Floats
    C: Floats
    noise: Noise
    delta: float

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        *,
        noise: Noise = DEFAULT_NOISE,
        delta: float = 0.1,
    ) -> None:
        A = square("A", A)
        B, C = square("B", B, len(A)), symmetric("C", C, len(A))
        try:
            np.linalg.cholesky(C)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"C is not positive definite: its smallest eigenvalue is "
                f"{np.linalg.eigvalsh(C)[0]:.4g}. Raise its diagonal, or shrink the rest."
            ) from None
        for matrix in (A, B, C):
            matrix.flags.writeable = False
        vars(self).update(A=A, B=B, C=C, noise=as_noise(noise), delta=positive("delta", delta))

    @property
    def dim(self) -> int:
        return len(self.A)

    @classmethod
    def from_cogarch(
        cls,
        beta: float,
        eta: float,
        phi: float,
        *,
        noise: Noise = _UNIT_NOISE,
        delta: float = 0.1,
    ) -> Self:
        """Return the univariate COGARCH(1,1) model: A = √φ, B = −η/2 and C = β/η.

        The literature's noise has variance 1, and so has the default: it is the paper's, rescaled.
        η is per unit of time, so pass `delta=1` for parameters that are per step.
        """
        beta, eta = positive("beta", beta), positive("eta", eta)
        A = np.sqrt(positive("phi", phi, or_zero=True))
        return cls(A, -eta / 2, beta / eta, noise=noise, delta=delta)

    def to_cogarch(self, *, unit_variance: bool = True) -> tuple[float, float, float]:
        """Return (β, η, φ) of a model of one asset, for its noise rescaled to variance 1.

        That is the literature's unit. `unit_variance=False` keeps the noise as it is.
        """
        if self.dim != 1:
            raise ValueError(f"to_cogarch needs a model with dim 1; this one has dim {self.dim}.")
        eta = -2 * self.B.item()
        variance = self.noise.sigma_l + self.noise.sigma_w if unit_variance else 1.0
        return variance * eta * self.C.item(), eta, variance * self.A.item() ** 2

    def moments(self, *, delta: float | None = None, lags: int = 10) -> ModelMoments:
        """Return the stationary moments of the volatility, the returns and their squares.

        Raises `ValueError` if the returns have no finite fourth moment.
        """
        return model_moments(self.at_step(delta), whole("lags", lags, 0))

    def conditions(self, *, delta: float | None = None) -> "Conditions":
        """Check the paper's assumptions, and what its corollaries conclude from them."""
        from .conditions import check_conditions

        return check_conditions(self.at_step(delta))

    def replay(
        self,
        times: ArrayLike,
        jumps: ArrayLike,
        n: int,
        *,
        delta: float | None = None,
        y0: ArrayLike | None = None,
    ) -> Path:
        """Return the path, with its volatility, that given jumps of L produce.

        There is no Brownian part, V^½ is the symmetric root, and a return covers (t − Δ, t].

        Parameters
        ----------
        times : array_like, shape (k,)
            In order, within (0, n Δ].
        jumps : array_like, shape (k, d)
        n : int
            The number of returns.
        delta : float, optional
        y0 : array_like, shape (d, d), optional
            Y at time 0; zero by default.
        """
        return replay(self.at_step(delta), times, jumps, whole("n", n), y0)

    # What `Process` asks for.

    @staticmethod
    def _own_arguments(document: dict[str, Any]) -> dict[str, Any]:
        return {name: document[name] for name in "ABC"}

    def _own_document(self) -> dict[str, Any]:
        return {"A": self.A.tolist(), "B": self.B.tolist(), "C": self.C.tolist()}

    def simulator(
        self, scheme: str = "exact", substeps: int = 10, y0: Any = None, volatility: bool = False
    ) -> Simulator:
        return simulator_for(self, scheme, substeps, y0, volatility)

    @cached_property
    def _maps(self) -> "FilterMaps":
        from .filter import FilterMaps

        noise = with_jump_law(self.noise, "the filter")
        return FilterMaps(np.array([self.A, self.B, self.C]), noise, self.delta)

    def first_state(self, y0: Any = None) -> FilterState:
        Y = unpack(self._maps.start(None)) if y0 is None else semidefinite("y0", y0, self.dim)
        return FilterState.fully_observed(Y)

    def filter_steps(
        self, returns: Returns, state: FilterState, covariance: Floats | None = None
    ) -> tuple[float, FilterState]:
        """Filter the steps that have every price at both ends; over the others Y stands still."""
        if returns.is_plain:  # They may be very many, so they are not copied.
            total, Y = self._filter_complete(returns.values, state.Y, covariance)
            return total, state._replace(Y=Y)

        values, scales = returns.values, returns.scales
        priced = np.vstack([~np.isnan(state.pending_mean), returns.priced()])
        complete = priced[:-1].all(axis=1) & ~np.isnan(values).any(axis=1)
        adjusted = (values if scales is None else values / scales)[complete]
        predicted = np.empty((len(adjusted) + 1, self.dim, self.dim))
        total, Y = self._filter_complete(adjusted, state.Y, predicted[:-1])
        if covariance is not None:
            # A step that is left out has the prediction for the next one that is not.
            any_return = np.zeros((1, self.dim))
            self._filter_complete(any_return, Y, predicted[-1:])
            covariance[:] = predicted[np.cumsum(complete) - complete]
            if scales is not None:
                covariance *= scales[:, :, None] * scales[:, None, :]
        if scales is not None:
            total -= float(np.log(scales[complete]).sum())
        return total, state._replace(Y=Y, pending_mean=np.where(priced[-1], 0.0, np.nan))

    def _filter_complete(
        self, values: Floats, Y: Floats, covariance: Floats | None
    ) -> tuple[float, Floats]:
        running = self._maps.start(Y)
        predicted = None if covariance is None else np.empty((len(values), len(running)))
        total = self._maps.advance(read_only(values), running, predicted)[0]
        if covariance is not None and predicted is not None:
            predicted *= (self.noise.sigma_l + self.noise.sigma_w) * self.delta
            covariance[:] = unpack(predicted)
        return float(total), unpack(running)

    @cached_property
    def _mean_flow(self) -> tuple[Floats, Floats, Floats]:
        return flow_integrals(mean_drift(self.A, self.B, self.noise.sigma_l), self.delta)

    @np.errstate(all="ignore")
    def predict(self, state: FilterState, horizon: int) -> Floats:
        """Follow the linear equation of E Y, and integrate E V over each step."""
        floor = pack(self.C)
        source = self.noise.sigma_l * congruence(self.A) @ floor
        step, first, second = self._mean_flow
        inflow = first @ source
        means = np.empty((horizon, len(floor)))
        means[0] = pack(state.Y)
        for i in range(1, horizon):
            means[i] = step @ means[i - 1] + inflow
        integrals = unpack(self.delta * floor + second @ source + means @ first.T)
        return (self.noise.sigma_l + self.noise.sigma_w) * integrals

    def mean_volatility(self) -> Floats:
        """Return E V, which must be finite."""
        drift = mean_drift(self.A, self.B, self.noise.sigma_l)
        return unpack(np.linalg.solve(drift, lyapunov(self.B) @ pack(self.C)))

    def growth(self) -> float:
        return abscissa(mean_drift(self.A, self.B, self.noise.sigma_l))

    def weight_of_start(self, steps: int) -> float:
        # Y decays as exp(Bt) Y exp(B't), so the slowest eigenvalue of B counts twice.
        return float(np.exp(2 * min(abscissa(self.B), 0) * self.delta * steps))
