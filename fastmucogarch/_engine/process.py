"""What every model can do: simulate paths, filter returns and predict their covariances."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastmucogarch_kernels.options import Floats

from .._core.arguments import positive, true_or_false, whole
from .._core.messages import progress_bar
from .._core.parallel import Seed, as_sequence, thread_count
from .._core.returns import Returns
from .._core.state import FilterState
from .noise import Noise, noise_document, noise_from
from .simulation.paths import Path, cut
from .simulation.simulator import Simulator
from .statistics.accumulator import MomentAccumulator


class Process(ABC):
    """A model holds parameters only. Each kind is a frozen dataclass with the abstract methods."""

    noise: Noise
    delta: float

    @property
    @abstractmethod
    def dim(self) -> int:
        """The number of assets, d."""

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
        jumps: bool = False,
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
        jumps : bool
            Whether to keep V, its integral over each step, and the jumps of L with their times.
            The returns stay the same. For the paper's model only.
        n_jobs : int, optional
            Threads; all cores by default.
        """
        jumps = true_or_false("jumps", jumps)
        simulator = self.at_step(delta).simulator(scheme, substeps, y0, volatility or jumps)
        run: Callable[..., Any] = simulator.path
        if jumps:
            from .simulation.jumps import path_with_jumps

            run = partial(path_with_jumps, simulator)
        return run(whole("n", n), as_sequence(seed), thread_count(n_jobs))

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
        progress: bool | None = False,
    ) -> Iterator[Path]:
        """Yield the path of `simulate` in chunks of `chunk_size` returns, in constant memory.

        A chunk's log prices and volatility begin with the last point of the chunk before it.
        `progress` shows a bar on standard error: always if True, and on a terminal if None.
        """
        n, chunk_size = whole("n", n), whole("chunk_size", chunk_size)
        simulator = self.at_step(delta).simulator(scheme, substeps, y0, volatility)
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
        kernel: str | None = None,
        bandwidth: int | None = None,
        seed: Seed = None,
        scheme: str = "exact",
        substeps: int = 10,
        n_jobs: int | None = None,
        executor: Any = None,
        progress: bool | None = False,
    ) -> MomentAccumulator:
        """Return the sample moments and Σ̂ of the path that `simulate` gives, without holding it.

        Segments of the path are simulated and summed side by side. The result does not depend on
        where they run. Pass it to `fit` or `GMM` in place of returns; it tells them the model's
        noise and step.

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
        progress : bool or None
            Whether to show a bar on standard error; None shows it on a terminal only.

        Examples
        --------
        >>> fm.presets.example1().accumulate(100_000, seed=0).nobs
        100000
        """
        from .statistics.simulated import accumulate

        simulator = self.simulator(scheme, substeps)
        options = {"lags": lags, "kernel": kernel, "bandwidth": bandwidth}
        n, root, threads = whole("n", n), as_sequence(seed), thread_count(n_jobs)
        total = accumulate(simulator, n, root, options, threads, executor, progress)
        total._known = {"noise": self.noise, "delta": self.delta}
        return total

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
        simulator = self.at_step(delta).simulator(scheme, substeps, y0, volatility)
        shape = whole("n_paths", n_paths), whole("n", n)
        return simulator.paths(*shape, as_sequence(seed), thread_count(n_jobs))

    # The rest serves the estimators and the filter, and is not public.

    @abstractmethod
    def simulator(
        self, scheme: str = "exact", substeps: int = 10, y0: Any = None, volatility: bool = False
    ) -> Simulator:
        """Return a simulator that starts at Y = `y0`, or in the stationary law."""

    def simulator_from(self, state: FilterState) -> Simulator:
        """Return an exact simulator that goes on from a state of the filter."""
        return self.simulator(y0=state.Y)

    @abstractmethod
    def first_state(self, y0: Any = None) -> FilterState:
        """Return the state with Y = `y0`, checked; by default E Y, or 0 where that is infinite."""

    @abstractmethod
    def filter_steps(
        self, returns: Returns, state: FilterState, covariance: Floats | None = None
    ) -> tuple[float, FilterState]:
        """Return the quasi-log-likelihood of some steps, NaN on overflow, and the state after them.

        `covariance`, (n, d, d), receives the prediction for each step's own return, with its
        seasonal factors, whether or not that return is seen.
        """

    @abstractmethod
    def predict(self, state: FilterState, horizon: int) -> Floats:
        """Return the covariances of the next returns, (horizon, d, d); not finite on overflow."""

    @abstractmethod
    def growth(self) -> float:
        """Return the slowest rate of E Y's decay, per unit of time: negative if it has a limit."""

    @abstractmethod
    def weight_of_start(self, steps: int) -> float:
        """Return about what share of the variance is still the filter's start, after some steps."""

    @abstractmethod
    def _own_document(self) -> dict[str, Any]:
        """Return the parameters other than the noise and the step, as lists and numbers."""

    @staticmethod
    @abstractmethod
    def _own_arguments(document: dict[str, Any]) -> dict[str, Any]:
        """Undo `_own_document`."""

    def to_document(self) -> dict[str, Any]:
        """Return the model as lists and numbers, for JSON."""
        return {**self._own_document(), "noise": noise_document(self.noise), "delta": self.delta}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """Undo `to_document`. The noise and the step are optional, and other fields are ignored."""
        arguments = cls._own_arguments(document)
        if "noise" in document:
            arguments["noise"] = noise_from(document["noise"])
        if "delta" in document:
            arguments["delta"] = document["delta"]
        return cls(**arguments)

    def long_run_std_devs(self) -> Floats | None:
        """Return each return's unconditional standard deviation; None if that is infinite."""
        if self.growth() >= 0:
            return None
        return np.sqrt(np.diag(self.predict(self.first_state(), 1)[0]))

    @classmethod
    def argument_names(cls) -> list[str]:
        """Return the names of the parameters."""
        return [field.name for field in fields(cls) if field.init]  # type: ignore[arg-type]

    def arguments(self) -> dict[str, Any]:
        """Return the arguments with which the class makes this model again."""
        return {name: getattr(self, name) for name in self.argument_names()}

    def replaced(self, **changes: Any) -> Self:
        """Return the model with some parameters changed."""
        return type(self)(**{**self.arguments(), **changes})

    def at_step(self, delta: float | None) -> Self:
        """Return the model with this sampling step, or with its own for None."""
        is_own = delta is None or positive("delta", delta) == self.delta
        return self if is_own else self.replaced(delta=delta)

    def _key(self) -> tuple[Any, ...]:
        values = self.arguments().values()
        return tuple(tuple(x.flat) if isinstance(x, np.ndarray) else x for x in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Process) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        # Through __init__, because arrays come back from a pickle writable.
        return partial(type(self), **self.arguments()), ()
