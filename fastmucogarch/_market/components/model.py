"""The component model: its parameters, its filter and its forecasts.

    dG = V₋^½ dL,   V = C + Y₁ + … + Y_K,   E V = S

The noise is symmetric, so leverage drops out of the mean. With w_k = outer + common off the
diagonal, and outer + common + own on it, each entry of the components' means follows

    d (E Y_k − w_k S) / dt = β_k [ w_k Σ_j (E Y_j − w_j S) − (E Y_k − w_k S) ]

That is one K × K linear system for the entries off the diagonal, and one for those on it. A fitted
model may also have the multipliers of `multipliers.py`.
"""

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, asdict, dataclass, field
from functools import cache, cached_property, lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmucogarch_kernels.components import records
from fastmucogarch_kernels.components.filtering import UNROLLED, apply_multipliers, run
from fastmucogarch_kernels.components.mixture import Mixture
from fastmucogarch_kernels.components.records import Data, Maps, State, Tape, new_tape, triangle
from fastmucogarch_kernels.numerics.exponentials import exponentiate
from fastmucogarch_kernels.numerics.lanes import WIDTH
from fastmucogarch_kernels.options import Floats, Integers
from fastmucogarch_kernels.sizes import as_size

from ..._core.arguments import finite_array, positive, semidefinite, square, symmetric
from ..._core.options import MAX_COMPONENTS
from ..._core.returns import Returns
from ..._core.state import FilterState
from ..._engine.noise import (
    DEFAULT_NOISE,
    EXTRA_JUMPS,
    CompoundPoisson,
    Noise,
    as_noise,
    jump_counts,
    with_jump_law,
)
from ..._engine.process import Process
from ..._engine.simulation.simulator import Simulator
from .comovement import comovement
from .multipliers import (
    Multipliers,
    first_averages,
    mean_step,
    multiply_covariances,
    slowest_rate,
    weight_of_start,
)
from .multipliers_simulation import MultipliedSimulator
from .simulation import ComponentSimulator

#: A step of the filter takes d³ operations, which is some milliseconds for this many assets.
MAX_ASSETS = 500
#: A component's numbers, in the order of the columns of `ComponentProcess.table`.
FIELDS = ("decay", "outer", "common", "own", "leverage")
#: The filter does not see the jumps. For a normal one of mean m and variance v, it takes the sign
#: to be m / √(m² + SOFTNESS v): within 0.04 of E[x |x|] / E[x²], and smooth in the parameters.
SOFTNESS = 0.3
NO_COVARIANCES = np.empty((0, 0, 0))
NO_AVERAGES = np.empty((0, records.TERMS))
_NO_TRANSFORMS = np.empty((0, 0, 0, 0))
_FEEDS = [records.OUTER, records.COMMON, records.OWN]
_OPERATIONS_A_CALL = 10**9  # Under a second. Between calls of the kernel, Python can see Ctrl-C.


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
class ComponentProcess(Process):
    """The validated parameters of dG = V₋^½ dL, with V = C + Y₁ + … + Y_K and E V = S."""

    mean_volatility: Floats
    components: tuple[Component, ...]
    noise: Noise
    delta: float
    multipliers: Multipliers | None = field(repr=False)
    #: The floor of V: (1 − Σ (outer + common)) S − (Σ own) diag(S).
    C: Floats = field(init=False, repr=False)

    def __init__(
        self,
        mean_volatility: ArrayLike,
        components: Component | Iterable[Component],
        *,
        noise: Noise = DEFAULT_NOISE,
        delta: float = 0.1,
        multipliers: Multipliers | None = None,
    ) -> None:
        S = square("mean_volatility", mean_volatility)
        require_few_assets("mean_volatility", len(S))
        S = symmetric("mean_volatility", S, len(S))
        parts = _as_components(components)
        C = _floor(S, parts)
        if multipliers is not None and len(multipliers.market) != len(S):
            raise ValueError(
                f"The multipliers are for {len(multipliers.market)} assets, and mean_volatility "
                f"for {len(S)}."
            )
        S.flags.writeable = False
        C.flags.writeable = False
        vars(self).update(
            mean_volatility=S,
            components=parts,
            noise=as_noise(noise),
            delta=positive("delta", delta),
            multipliers=multipliers,
            C=C,
        )

    @property
    def dim(self) -> int:
        return len(self.C)

    @property
    def table(self) -> Floats:
        """The components as the rows of a new (K, 5) array, whose columns are `FIELDS`."""
        return np.array([[getattr(part, name) for name in FIELDS] for part in self.components])

    @property
    def mean_state(self) -> Floats:
        """Each E Y_k = (outer + common) S + own diag(S), shape (K, d, d)."""
        S = self.mean_volatility
        diagonal = np.diag(np.diag(S))
        return np.array([(c.outer + c.common) * S + c.own * diagonal for c in self.components])

    @staticmethod
    def _own_arguments(document: dict[str, Any]) -> dict[str, Any]:
        multipliers = document.get("multipliers")
        return {
            "mean_volatility": document["mean_volatility"],
            "components": [Component(**part) for part in document["components"]],
            "multipliers": None if multipliers is None else Multipliers(**multipliers),
        }

    def _own_document(self) -> dict[str, Any]:
        document: dict[str, Any] = {
            "mean_volatility": self.mean_volatility.tolist(),
            "components": [asdict(part) for part in self.components],
        }
        if self.multipliers is not None:
            document["multipliers"] = self.multipliers.to_document()
        return document

    def simulator(
        self, scheme: str = "exact", substeps: int = 10, y0: Any = None, volatility: bool = False
    ) -> ComponentSimulator:
        state = None if y0 is None else self.first_state(y0)
        if self.multipliers is not None:
            return MultipliedSimulator(self, scheme, substeps, state, volatility)
        return ComponentSimulator(self, scheme, substeps, state and state.Y, volatility)

    def simulator_from(self, state: FilterState) -> Simulator:
        if self.multipliers is None:
            return super().simulator_from(state)
        return MultipliedSimulator(self, "exact", 1, state, volatility=False)

    def first_state(self, y0: Any = None) -> FilterState:
        state = FilterState.fully_observed(self.mean_state if y0 is None else self._checked(y0))
        if self.multipliers is None:
            return state
        return state._replace(averages=first_averages(self.dim))

    def _checked(self, y0: Any) -> Floats:
        Y = finite_array("y0", y0)
        count, d = len(self.components), self.dim
        if Y.shape != (count, d, d) and not (count == 1 and Y.shape == (d, d)):
            raise ValueError(
                f"y0 has shape {Y.shape}; pass shape {(count, d, d)}, with one matrix for each "
                "component, such as the state of an earlier result."
            )
        parts = [semidefinite(f"y0[{k}]", part, d) for k, part in enumerate(Y.reshape(-1, d, d))]
        return np.array(parts)

    @cached_property
    def _flow(self) -> "MeanFlow":
        table = self.table
        table[:, 0] *= self.delta
        return MeanFlow(table, self.dim)

    @cached_property
    def _maps(self) -> Maps:
        return self._flow.maps(pack(self.mean_volatility))

    @cached_property
    def _law(self) -> Mixture:
        return mixture(with_jump_law(self.noise, "the filter"), self.delta)

    @cached_property
    def _multipliers(self) -> records.Multipliers | None:
        return None if self.multipliers is None else self.multipliers.per_step(self.delta)

    def _tape(self) -> Tape:
        terms, multiplied = self._law.table.shape[2], self.multipliers is not None
        return new_tape(1, len(self.components), self.dim, 2 * self.dim, terms, multiplied)

    def _require_shapes(self, state: FilterState, returns: Returns | None = None) -> None:
        """Refuse the arrays of another model, such as a damaged file's. No kernel checks bounds."""
        d = self.dim
        averages = () if self.multipliers is None else (d + 1, records.TERMS)
        shapes = [
            ("the state's Y", state.Y, (len(self.components), d, d)),
            ("the state's pending mean", state.pending_mean, (d,)),
            ("the state's pending covariance", state.pending_covariance, (d, d)),
            ("the state's array of averages", state.averages, averages),
        ]
        if returns is not None:
            shapes.append(("the array of returns", returns.values, (len(returns.values), d)))
            if returns.scales is not None:
                shapes.append(("the array of scales", returns.scales, returns.values.shape))
        for name, array, shape in shapes:
            if (found := getattr(array, "shape", ())) != shape:
                raise ValueError(f"{name} has shape {found}, where the model needs {shape}.")

    def filter_steps(
        self, returns: Returns, state: FilterState, covariance: Floats | None = None
    ) -> tuple[float, FilterState]:
        n, d = len(returns.values), self.dim
        self._require_shapes(state, returns)
        if covariance is not None and covariance.shape != (n, d, d):
            raise ValueError(f"covariance has shape {covariance.shape}; pass shape {(n, d, d)}.")
        size, running, tape = as_size(d, UNROLLED), _packed_state(state), self._tape()
        model = self._maps, self._multipliers, self._law

        total = -returns.log_scales()
        length = 1 + _OPERATIONS_A_CALL // (d + 10) ** 3
        for first in range(0, n, length):
            data = kernel_data(returns, first, first + length)
            out = NO_COVARIANCES if covariance is None else covariance[first : first + length]
            terms = np.empty((len(data.moves), 2))
            run(size, *model, data, running, tape, False, terms, out)
            total += float(terms[:, 0].sum())
        return total, _unpacked_state(running, state)

    def apply_multipliers(
        self, returns: Floats, state: FilterState, transforms: Floats | None = None
    ) -> FilterState:
        """Turn paths of the components' returns x, (paths, n, d), into the model's T x, in place.

        Each path starts from the state, and the last one's end is returned. `transforms`,
        (paths, n + 1, d, d), receives each step's T, and that of the step after the last.
        """
        assert self._multipliers is not None
        self._require_shapes(state)
        rows = returns.reshape(-1, self.dim)
        data = kernel_data(Returns(rows), 0, len(rows))  # A view, which sees what is written.
        start, running = _packed_state(state), _packed_state(state)
        apply_multipliers(
            as_size(self.dim, UNROLLED), self._maps, self._multipliers, self._law, data, returns,
            start, running, self._tape(), _NO_TRANSFORMS if transforms is None else transforms,
        )  # fmt: skip
        return _unpacked_state(running, state)

    def predict(self, state: FilterState, horizon: int) -> Floats:
        """Follow the linear equations of each E Y_k, and integrate E V over each step.

        Multipliers enter with their means, and beyond one step with their `comovement`.
        """
        self._require_shapes(state)
        weights, multiplier_weights, factors = self._forecast_weights(horizon)
        distances = state.Y - self.mean_state
        assets = np.arange(self.dim)
        out = np.einsum("hk,kij->hij", weights[:, 0], distances)
        out[:, assets, assets] = weights[:, 1] @ distances[:, assets, assets]
        out += self.mean_volatility
        out *= (self.noise.sigma_l + self.noise.sigma_w) * self.delta
        if self._multipliers is not None and state.averages is not None:
            levels = 1 + np.einsum("hij,ij->hi", multiplier_weights, state.averages - 1)
            multiply_covariances(self._multipliers.market, factors * levels, out)
        return out

    @cached_property
    def _forecast_weights(self) -> Callable[[int], tuple[Floats, Floats, Floats]]:
        """Give what `predict` needs of a horizon. A backtest asks for the same at every step."""
        flow, multipliers, S = self._flow, self._multipliers, self.mean_volatility
        noise, delta = self.noise, self.delta

        @lru_cache(maxsize=2)
        def of_horizon(horizon: int) -> tuple[Floats, Floats, Floats]:
            weights = _carried_on(flow.carry, flow.step, horizon)
            if multipliers is None:
                return weights, np.empty(0), np.empty(0)
            table = multipliers.table
            own = _carried_on(table[..., records.WEIGHT], mean_step(table), horizon)
            law = with_jump_law(noise, "the multipliers")
            factors = comovement(multipliers, own, flow.weights, weights[:, 1], S, law, delta)
            return weights, own, factors

        return of_horizon

    def growth(self) -> float:
        growth = self._flow.growth()
        if self._multipliers is not None:
            growth = max(growth, -slowest_rate(self._multipliers.table))
        return growth / self.delta

    def weight_of_start(self, steps: int) -> float:
        flow = self._flow
        weight = float(flow.shares[1] @ np.exp(-flow.table[:, 0] * steps))
        if self._multipliers is None:
            return weight
        return max(weight, weight_of_start(self._multipliers.table, steps))


def _carried_on(first: Floats, step: Floats, horizon: int) -> Floats:
    """Return `first` times each power of `step`, by doubling: (horizon, s, k) for s systems.

    These are the weights, in each coming step, of a state's distances from its mean.
    """
    weights = first[None]
    while len(weights) < horizon:
        later = np.einsum("hsk,skj->hsj", weights[: horizon - len(weights)], step)
        weights, step = np.concatenate([weights, later]), step @ step
    return weights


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


def kernel_data(returns: Returns, first: int, stop: int) -> Data:
    """Return some of the rows in the one form that the kernels are compiled for."""
    values, scales = returns.values, returns.scales
    arrays = (
        np.ascontiguousarray(values[first:stop], dtype=float),
        np.ascontiguousarray(values[:0] if scales is None else scales[first:stop], dtype=float),
        np.full(values.shape[1], -first, np.int64) + returns.first_rows,
    )
    for array in arrays:
        array.setflags(write=False)
    return Data(*arrays)


def _packed_state(state: FilterState) -> State:
    """Return a copy in the kernels' form, with the pending covariance bordered by its mean."""
    pending = np.concatenate([pack(state.pending_covariance), state.pending_mean, [0.0]])
    averages = NO_AVERAGES if state.averages is None else state.averages.copy()
    return State(pack(state.Y), pending, averages)


def _unpacked_state(running: State, before: FilterState) -> FilterState:
    """Return the state that the kernels have made of an earlier one."""
    d = len(before.pending_mean)
    p = triangle(d)
    return before._replace(
        Y=unpack(running.components, d),
        pending_mean=running.pending[p : p + d],
        pending_covariance=unpack(running.pending[:p], d),
        averages=None if before.averages is None else running.averages,
    )


@cache
def _packing(d: int) -> tuple[Integers, Integers]:
    """Return each packed entry's place in a flat matrix, and each entry's place in a packed one."""
    rows, columns = np.tril_indices(d)
    places = np.empty((d, d), dtype=np.int64)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows * d + columns, places


@cache
def _on_diagonal(d: int) -> Integers:
    """Return 1 for each packed entry of the diagonal, and 0 for the others."""
    return np.equal(*np.tril_indices(d)).astype(np.int64)


def pack(matrices: Floats) -> Floats:
    """Return symmetric (..., d, d) matrices as the filter takes them: lower triangles, by rows."""
    lower, _ = _packing(matrices.shape[-1])
    return matrices.reshape(*matrices.shape[:-2], -1).take(lower, axis=-1)


def unpack(packed: Floats, d: int) -> Floats:
    """Undo `pack`."""
    return packed.take(_packing(d)[1], axis=-1)


class MeanFlow:
    """The two systems over one step. Axis 0 of each attribute is off the diagonal, then on it.

    `table` is `ComponentProcess.table`, but with the decays per step.
    """

    def __init__(self, table: Floats, d: int) -> None:
        self.table = table
        self._on_diagonal = _on_diagonal(d)
        decay, outer, common, own, _ = table.T
        #: (2, K): each w_k.
        self.shares = np.array([outer + common, outer + common + own])
        # One more variable, first, integrates the components' sum over the step.
        self._generator = np.zeros((2, len(table) + 1, len(table) + 1))
        self._generator[:, 0, 1:] = 1.0
        self._generator[:, 1:, 1:] = decay[:, None] * (self.shares[..., None] - np.eye(len(table)))
        flow = self._generator.copy()
        exponentiate(flow)  # SciPy's expm would cost a short fit a tenth of its time.
        #: (2, K, K): takes the components' distances from their means over one step.
        self.step = flow[:, 1:, 1:]
        #: (2, K): takes those distances to that of the step's mean V from S.
        self.carry = flow[:, 0, 1:]
        #: (2,): the step's mean V from Y = 0, as a multiple of S.
        self.level = 1 - (self.carry * self.shares).sum(axis=1)

    def growth(self) -> float:
        """Return the largest real part of an eigenvalue, per step."""
        return float(np.linalg.eigvals(self._generator[:, 1:, 1:]).real.max())

    @cached_property
    def weights(self) -> Floats:
        """The filter's coefficients of each component, (K, 7)."""
        weights = np.empty((len(self.table), 7))
        weights[:, records.CARRY] = self.carry[0]
        weights[:, records.CARRY_OWN] = self.carry[1] - self.carry[0]
        weights[:, records.DECAY] = np.exp(-self.table[:, 0])
        # A jump is equally likely at any time in its step, and decays for the rest of it.
        weights[:, _FEEDS] = -np.expm1(-self.table[:, :1]) * self.table[:, 1:4]
        weights[:, records.LEVERAGE] = self.table[:, 4]
        return weights

    def maps(self, S: Floats) -> Maps:
        """Return the filter's coefficients, for a packed S."""
        return Maps(self.level[self._on_diagonal] * S, self.weights, SOFTNESS)

    def mean_state(self, S: Floats) -> Floats:
        """Return each packed E Y_k."""
        return np.ascontiguousarray(self.shares[self._on_diagonal].T * S)

    def pull_back(self, S: Floats, grad_maps: Maps, grad_state: Floats) -> tuple[Floats, Floats]:
        """Turn derivatives in `maps` and `mean_state` into those in the table and in packed S.

        S, the level and the state have a row for each stretch of the steps.
        """
        count, on_diagonal = len(self.table), self._on_diagonal
        # The part of S in each system; an entry off the diagonal stands for two.
        parts = np.array([2 * (1 - on_diagonal) * S, on_diagonal * S])
        grad_level, grad_weights = (parts * grad_maps.level).sum(axis=(1, 2)), grad_maps.weights
        grad_own = grad_weights[:, records.CARRY_OWN]
        grad_carry = np.array([grad_weights[:, records.CARRY] - grad_own, grad_own])
        grad_carry -= grad_level[:, None] * self.shares
        grad_shares = np.einsum("sfe,fke->sk", parts, grad_state) - grad_level[:, None] * self.carry

        # The adjoint of the exponential of X is a corner of that of [[X', grad], [0, X']].
        size, unit = count + 1, np.abs(grad_carry).max() + 1.0
        doubled = np.zeros((2, 2 * size, 2 * size))
        doubled[:, :size, :size] = doubled[:, size:, size:] = self._generator.transpose(0, 2, 1)
        doubled[:, 0, size + 1 :] = grad_carry / unit
        exponentiate(doubled)
        grad_drift = unit * doubled[:, 1:size, size + 1 :]
        decay = self.table[:, 0]
        grad_shares += decay * grad_drift.sum(axis=2)

        grad_table = np.empty_like(self.table)
        grad_kept = grad_weights[:, records.DECAY] - (
            grad_weights[:, _FEEDS] * self.table[:, 1:4]
        ).sum(1)
        grad_table[:, 0] = (grad_drift * (self.shares[..., None] - np.eye(count))).sum(axis=(0, 2))
        grad_table[:, 0] -= np.exp(-decay) * grad_kept
        grad_table[:, 1:4] = -np.expm1(-decay)[:, None] * grad_weights[:, _FEEDS]
        grad_table[:, 1:3] += grad_shares.sum(axis=0)[:, None]
        grad_table[:, 3] += grad_shares[1]
        grad_table[:, 4] = grad_weights[:, records.LEVERAGE]
        grad_S = self.level[on_diagonal] * grad_maps.level
        grad_S += (self.shares[on_diagonal].T * grad_state).sum(axis=1)
        return grad_table, grad_S


def mixture(
    noise: CompoundPoisson, delta: float, extra_jumps: int = EXTRA_JUMPS, derivatives: bool = False
) -> Mixture:
    """Return the law of a return given V; if asked, its derivatives too, at a fixed σ_L + σ_W.

    Those are in the log of the rate, and in the Brownian share σ_W / (σ_L + σ_W).
    """
    mean, s2 = noise.rate * delta, noise.jump_var
    jump_variance, variance = mean * s2, (noise.sigma_l + noise.sigma_w) * delta
    k, log_chances, likeliest = jump_counts(noise, delta, extra_jumps, WIDTH)
    tau = noise.sigma_w * delta + k * s2
    # Given k jumps and the return g, each jump has mean u g and covariance s² (1 − u) V. The
    # coefficients are those of Z / (σ_L Δ), whose mean is V.
    u = s2 / tau
    a, c, b = k * u**2 / jump_variance, k * u / mean, k * (1 - u) / mean
    layers = [[log_chances, np.log(2 * np.pi * tau), 1 / tau, a, c, b]]
    for d_log_rate, d_share in ((1.0, 0.0), (0.0, 1.0)) if derivatives else ():
        d_log_jump_variance = -d_share * variance / jump_variance
        d_log_s2 = d_log_jump_variance - d_log_rate
        d_log_tau = d_share * variance / tau + k * u * d_log_s2
        d_log_u = d_log_s2 - d_log_tau
        da, dc = a * (2 * d_log_u - d_log_jump_variance), c * (d_log_u - d_log_rate)
        db = -d_log_rate * k / mean - dc
        layers.append([(k - mean) * d_log_rate, d_log_tau, -d_log_tau / tau, da, dc, db])
    atom = -np.inf if noise.sigma_w else -mean
    return Mixture(np.array(layers), likeliest, atom, variance)
