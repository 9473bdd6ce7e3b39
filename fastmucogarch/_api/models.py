"""The two public models."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fastmucogarch_kernels.options import Floats

from .._core.arguments import positive, whole
from .._core.messages import progress_bar
from .._core.parallel import Seed, as_sequence, serial_blas, thread_count
from .._engine.conditions import Conditions, check_conditions
from .._engine.model import MatrixProcess
from .._engine.moment_vector import ModelMoments
from .._engine.moments import model_moments
from .._engine.noise import DEFAULT_NOISE, Noise
from .._engine.process import Process
from .._engine.simulation.matrices import replay
from .._engine.simulation.paths import Path, cut
from .._engine.statistics.accumulator import MomentAccumulator
from .._engine.statistics.simulated import accumulate
from .._market.components.model import Component, ComponentProcess
from .._market.filtered import Filtered
from .._market.prices.adjustment import Adjustment
from .._market.risk.filter import Recent, run_filter


class Model:
    """What either model can do. It wraps a `Process`, and shows that one's parameters."""

    delta: float
    _process: Any
    # A fitted model knows the names and the unit of its returns,
    _adjustment: Adjustment | None = None
    # and may take the tails of its risk from their residuals rather than from the noise.
    _residual_tails = False

    def _wrap(self, process: Any) -> None:
        shown = fields(self)  # type: ignore[arg-type]
        parameters = {field.name: getattr(process, field.name.lstrip("_")) for field in shown}
        vars(self).update(parameters, _process=process)

    @property
    def dim(self) -> int:
        """The number of assets, d."""
        return int(self._process.dim)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._process == other._process

    def __hash__(self) -> int:
        return hash(self._process)

    def __reduce__(self) -> tuple[Any, ...]:
        return public_model, (self._process, self._adjustment, self._residual_tails)

    def _step(self, delta: float | None) -> float:
        return self.delta if delta is None else positive("delta", delta)

    def _at_step(self, delta: float | None) -> Process:
        same = self._step(delta) == self.delta
        return self._process if same else replace(self._process, delta=delta)

    def simulate(
        self,
        n: int,
        *,
        delta: float | None = None,
        seed: Seed = None,
        scheme: str = "exact",
        substeps: int = 10,
        y0: ArrayLike | None = None,
        volatility: bool = False,
        n_jobs: int | None = None,
    ) -> Path:
        """Simulate n returns. The volatility is exact under either scheme.

        Parameters
        ----------
        n : int
            The number of returns.
        delta : float, optional
            The sampling step; the model's by default.
        seed : int, SeedSequence or Generator, optional
            Fixes the path, whatever `n_jobs` is.
        scheme : {"exact", "euler"}
            How the Brownian part is integrated.
        substeps : int
            Euler's steps for each return.
        y0 : array_like, optional
            Y at time 0, positive semidefinite: shape (d, d), or (K, d, d) with K components. By
            default the start is stationary.
        volatility : bool
            Whether to keep V on the grid.
        n_jobs : int, optional
            Threads; all cores by default.
        """
        simulator = self._at_step(delta).simulator(scheme, substeps, y0, volatility)
        return simulator.path(whole("n", n), as_sequence(seed), thread_count(n_jobs))

    def simulate_chunks(
        self,
        n: int,
        *,
        chunk_size: int = 2**20,
        delta: float | None = None,
        seed: Seed = None,
        scheme: str = "exact",
        substeps: int = 10,
        y0: ArrayLike | None = None,
        volatility: bool = False,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> Iterator[Path]:
        """Yield the path of `simulate` in chunks of `chunk_size` returns, in constant memory.

        A chunk's log prices and volatility begin with the last point of the chunk before it.
        `progress` shows a bar on standard error.
        """
        n, chunk_size = whole("n", n), whole("chunk_size", chunk_size)
        simulator = self._at_step(delta).simulator(scheme, substeps, y0, volatility)
        simulator.empty(min(n, chunk_size))  # Refuses an oversized chunk before the first is due.
        blocks = simulator.blocks(n, as_sequence(seed), thread_count(n_jobs))

        def chunks() -> Iterator[Path]:
            with progress_bar(n, "returns", progress) as advance:
                for chunk in cut(blocks, n, chunk_size):
                    yield chunk
                    advance(len(chunk.returns))

        return chunks()

    def accumulate(
        self,
        n: int,
        *,
        lags: int = 10,
        kernel: str = "batch",
        bandwidth: int | None = None,
        seed: Seed = None,
        scheme: str = "exact",
        substeps: int = 10,
        n_jobs: int | None = None,
        executor: Any = None,
        progress: bool = False,
    ) -> MomentAccumulator:
        """Return the sample moments and Σ̂ of the path that `simulate` gives, without holding it.

        Segments of the path are simulated and summed side by side. The result does not depend on
        where they run; pass it to `fit` or `GMM` in place of returns.

        Parameters
        ----------
        n : int
            The number of returns.
        lags, kernel, bandwidth
            As in `MomentAccumulator`.
        seed, scheme, substeps, n_jobs
            As in `simulate`.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            Runs the segments in place of threads. Only their sums and borders come back.
        progress : bool
            Whether to show a bar on standard error.

        Examples
        --------
        >>> fm.presets.example1().accumulate(100_000, seed=0).nobs
        100000
        """
        simulator = self._process.simulator(scheme, substeps)
        options = {"lags": lags, "kernel": kernel, "bandwidth": bandwidth}
        n, root, threads = whole("n", n), as_sequence(seed), thread_count(n_jobs)
        return accumulate(simulator, n, root, options, threads, executor, progress)

    def simulate_paths(
        self,
        n_paths: int,
        n: int,
        *,
        delta: float | None = None,
        seed: Seed = None,
        scheme: str = "exact",
        substeps: int = 10,
        y0: ArrayLike | None = None,
        volatility: bool = False,
        n_jobs: int | None = None,
    ) -> Path:
        """Simulate independent paths, as in `simulate`; `.returns` has shape (n_paths, n, d)."""
        simulator = self._at_step(delta).simulator(scheme, substeps, y0, volatility)
        shape = whole("n_paths", n_paths), whole("n", n)
        return simulator.paths(*shape, as_sequence(seed), thread_count(n_jobs))

    @serial_blas
    def filter(
        self, returns: Any, *, delta: float | None = None, y0: ArrayLike | None = None
    ) -> Filtered:
        """Predict the covariance of each return from the returns before it.

        Parameters
        ----------
        returns : array_like or DataFrame, shape (n, d)
            Dated rows are put oldest first. A fitted model matches columns to its assets by name,
            and takes other names in order, with a warning.
        delta : float, optional
        y0 : array_like, optional
            The estimate of Y before the first return, such as the `state` of an earlier result.
            By default E Y, or 0 where that is infinite.
        """
        process = self._at_step(delta)
        state = process.first_state(y0)
        adjustment = self._adjustment or Adjustment(np.zeros(self.dim))
        if adjustment.std_devs is None:
            adjustment = replace(adjustment, std_devs=process.long_run_std_devs())
        recent = Recent() if self._residual_tails else None
        return Filtered(self, run_filter(process, adjustment, returns, state, recent))


@dataclass(frozen=True, init=False, eq=False)
class MUCOGARCH(Model):
    """The multivariate COGARCH(1,1) process of log prices G, driven by a Lévy process L.

        dG = V₋^½ dL,   V = C + Y,
        dY = (B Y₋ + Y₋ B') dt + A V₋^½ d[L, L]ᵈ V₋^½ A'

    A model is immutable and holds parameters only.

    Parameters
    ----------
    A : array_like, shape (d, d)
        How a jump of the prices feeds the volatility. A and −A give the same model.
    B : array_like, shape (d, d)
        How the volatility decays between jumps.
    C : array_like, shape (d, d)
        The volatility's floor; symmetric and positive definite.
    noise : CompoundPoisson, VarianceGamma or LevyMoments
        The law of L.
    delta : float
        The sampling step that methods use when they are given none.

    Examples
    --------
    >>> model = fm.MUCOGARCH(A=[[1.0]], B=[[-1.0]], C=[[1.0]])
    >>> model.moments().mean_volatility
    array([[2.]])
    >>> model.simulate(1000, seed=0).returns.shape
    (1000, 1)
    """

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
        self._wrap(MatrixProcess(A, B, C, noise=noise, delta=delta))

    @classmethod
    def from_cogarch(
        cls,
        beta: float,
        eta: float,
        phi: float,
        *,
        noise: Noise = DEFAULT_NOISE,
        delta: float = 0.1,
    ) -> "MUCOGARCH":
        """Return the univariate COGARCH(1,1) model: A = √φ, B = −η/2 and C = β/η."""
        beta, eta = positive("beta", beta), positive("eta", eta)
        A = np.sqrt(positive("phi", phi, or_zero=True))
        return cls(A, -eta / 2, beta / eta, noise=noise, delta=delta)

    def to_cogarch(self) -> tuple[float, float, float]:
        """Return (β, η, φ) of a model of one asset."""
        if self.dim != 1:
            raise ValueError(f"to_cogarch needs a model with dim 1; this one has dim {self.dim}.")
        eta = -2 * self.B.item()
        return eta * self.C.item(), eta, self.A.item() ** 2

    def moments(self, *, delta: float | None = None, lags: int = 10) -> ModelMoments:
        """Return the stationary moments of the volatility, the returns and their squares.

        Raises `ValueError` if the returns have no finite fourth moment.
        """
        return model_moments(self._process, self._step(delta), whole("lags", lags, 0))

    def conditions(self, *, delta: float | None = None) -> Conditions:
        """Check the paper's assumptions, and what its corollaries conclude from them."""
        return check_conditions(self._process, self._step(delta))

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
        return replay(self._process, times, jumps, whole("n", n), self._step(delta), y0)


@dataclass(frozen=True, init=False, eq=False)
class ComponentCOGARCH(Model):
    """A multivariate COGARCH process whose volatility adds up a few memories, for many assets.

        dG = V₋^½ dL,   V = C + Y₁ + … + Y_K

    Each Y_k decays between the jumps of L, which feed it as `Component` describes. The floor C
    follows from E V. A model is immutable and holds parameters only. That of a fit with
    multipliers also carries those, and filters and simulates with them.

    Parameters
    ----------
    mean_volatility : array_like, shape (d, d)
        S = E V, symmetric and positive definite, for up to 500 assets. In the long run a return
        has the covariance (σ_L + σ_W) Δ S.
    components : sequence of Component
        One to four. Their weights must leave C positive definite:
        C = (1 − Σ (outer + common)) S − (Σ own) diag(S).
    noise : CompoundPoisson or VarianceGamma
        The law of L.
    delta : float
        The sampling step that methods use when they are given none.

    Examples
    --------
    >>> fast = fm.Component(2.0, common=0.3, leverage=0.5)
    >>> slow = fm.Component(0.1, outer=0.5)
    >>> model = fm.ComponentCOGARCH([[1.0, 0.5], [0.5, 2.0]], [fast, slow])
    >>> model.C.round(2)
    array([[0.2, 0.1],
           [0.1, 0.4]])
    """

    mean_volatility: Floats
    components: tuple[Component, ...]
    noise: Noise
    delta: float
    C: Floats = field(init=False, repr=False)
    # A field and an argument only so that `dataclasses.replace` keeps a fit's multipliers.
    _multipliers: Any = field(default=None, repr=False)

    def __init__(
        self,
        mean_volatility: ArrayLike,
        components: Component | Iterable[Component],
        *,
        noise: Noise = DEFAULT_NOISE,
        delta: float = 0.1,
        _multipliers: Any = None,
    ) -> None:
        options = {"noise": noise, "delta": delta, "multipliers": _multipliers}
        self._wrap(ComponentProcess(mean_volatility, components, **options))

    def conditions(self, *, delta: float | None = None) -> NoReturn:
        """Raise a `ValueError`: the paper's conditions do not cover this model."""
        _for_the_papers_model("The paper's conditions are")

    def moments(self, *, delta: float | None = None, lags: int = 10) -> NoReturn:
        """Raise a `ValueError`: this model has no closed form for the moments that GMM matches."""
        _for_the_papers_model("The moments that GMM matches are known only")


def _for_the_papers_model(what: str) -> NoReturn:
    raise ValueError(
        f"{what} for the paper's model, MUCOGARCH. A component model always has the finite mean "
        "`mean_volatility`; simulate it for any other moment."
    )


def public_model(
    process: Process, adjustment: Adjustment | None = None, residual_tails: bool = False
) -> Any:
    """Return the public model of a process, with what a fit knows of its returns."""
    kind = ComponentCOGARCH if isinstance(process, ComponentProcess) else MUCOGARCH
    model = object.__new__(kind)  # The process has checked its parameters already.
    model._wrap(process)
    vars(model).update(_adjustment=adjustment, _residual_tails=residual_tails)
    return model
