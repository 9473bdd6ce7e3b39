"""The model: its parameters, and the way in to all that can be done with them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastmucogarch_kernels.options import Floats

from .._runtime.arguments import positive, square, symmetric, whole
from .._runtime.progress import progress_bar
from .._runtime.seeds import Seed, as_sequence
from .._runtime.threads import thread_count
from .layout import ModelMoments
from .moments import model_moments
from .noise import DEFAULT_NOISE, Noise, as_noise
from .paths import Path, cut
from .simulation import replay, simulator_for

if TYPE_CHECKING:
    from .conditions import Conditions
    from .filtering import Filtered


@dataclass(frozen=True, init=False, eq=False)
class MUCOGARCH:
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
    noise : CompoundPoisson or LevyMoments
        The law of L.
    delta : float
        The sampling step that methods use when they are given none.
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

    def _key(self) -> tuple[Any, ...]:
        return (*np.ravel([self.A, self.B, self.C]).tolist(), self.noise, self.delta)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MUCOGARCH) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        # Through __init__, because arrays come back from a pickle writable.
        return partial(type(self), noise=self.noise, delta=self.delta), (self.A, self.B, self.C)

    @property
    def dim(self) -> int:
        """The number of assets, d."""
        return len(self.A)

    def _step(self, delta: float | None) -> float:
        return self.delta if delta is None else positive("delta", delta)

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
        return model_moments(self, self._step(delta), whole("lags", lags, 0))

    def conditions(self, *, delta: float | None = None) -> "Conditions":
        """Check the paper's assumptions, and what its corollaries conclude from them."""
        from .conditions import check_conditions

        return check_conditions(self, self._step(delta))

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
        y0 : array_like, shape (d, d), optional
            Y at time 0, positive semidefinite. By default the start is stationary.
        volatility : bool
            Whether to keep V on the grid.
        n_jobs : int, optional
            Threads; all cores by default.
        """
        simulator = simulator_for(self, self._step(delta), scheme, substeps, y0, volatility)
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
        simulator = simulator_for(self, self._step(delta), scheme, substeps, y0, volatility)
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
        simulator = simulator_for(self, self._step(delta), scheme, substeps, y0, volatility)
        shape = whole("n_paths", n_paths), whole("n", n)
        return simulator.paths(*shape, as_sequence(seed), thread_count(n_jobs))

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
        return replay(self, times, jumps, whole("n", n), self._step(delta), y0)

    def filter(
        self, returns: Any, *, delta: float | None = None, y0: ArrayLike | None = None
    ) -> "Filtered":
        """Predict the covariance of each return from the returns before it.

        Parameters
        ----------
        returns : array_like or DataFrame, shape (n, d)
        delta : float, optional
        y0 : array_like, shape (d, d), optional
            The estimate of Y before the first return, such as the `state` of an earlier result.
            By default E Y, or 0 where that is infinite.
        """
        from .filtering import run_filter

        return run_filter(self, returns, self._step(delta), y0)
