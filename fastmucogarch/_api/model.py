"""What either model can do: simulate and filter."""

from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from typing import Any, Self

from numpy.typing import ArrayLike

from .._data.matching import Assets
from .._forecasting.return_track import filter_returns
from .._models.engine import Engine
from .._models.paths import Path, cut
from .._models.table import engine_of
from .._runtime.arguments import positive, whole
from .._runtime.progress import progress_bar
from .._runtime.seeds import Seed, as_sequence
from .._runtime.threads import thread_count
from .filtered import Filtered


def _parameters(process: Any) -> dict[str, Any]:
    return {field.name: getattr(process, field.name) for field in fields(process) if field.init}


class Model:
    """The methods that a public model adds to its class of plain parameters."""

    delta: float
    _assets = Assets()  # A fitted model knows its returns' names and sizes.

    @classmethod
    def _of(cls, process: Any, assets: Assets) -> Self:
        """Return the public model with given parameters."""
        model = cls(**_parameters(process))
        vars(model)["_assets"] = assets
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        # Through __init__, because arrays come back from a pickle writable.
        return partial(type(self), **_parameters(self)), (), {"_assets": self._assets}

    def _step(self, delta: float | None) -> float:
        return self.delta if delta is None else positive("delta", delta)

    def _at_step(self, delta: float | None) -> Any:
        if self._step(delta) == self.delta:
            return self
        return type(self)(**{**_parameters(self), "delta": delta})

    def _engine(self, delta: float | None) -> Engine:
        return engine_of(self._at_step(delta))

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
        simulator = self._engine(delta).simulator(scheme, substeps, y0, volatility)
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
        simulator = self._engine(delta).simulator(scheme, substeps, y0, volatility)
        simulator.empty(min(n, chunk_size))  # Refuses an oversized chunk before the first is due.
        blocks = simulator.blocks(n, as_sequence(seed), thread_count(n_jobs))

        def chunks() -> Iterator[Path]:
            with progress_bar(n, "returns", progress) as advance:
                for chunk in cut(blocks, n, chunk_size):
                    yield chunk
                    advance(len(chunk.returns))

        return chunks()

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
        simulator = self._engine(delta).simulator(scheme, substeps, y0, volatility)
        shape = whole("n_paths", n_paths), whole("n", n)
        return simulator.paths(*shape, as_sequence(seed), thread_count(n_jobs))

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
        return Filtered(self, filter_returns(self._engine(delta), self._assets, returns, y0))
