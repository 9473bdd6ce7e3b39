"""The paper's model, and what only it can do."""

import numpy as np
from numpy.typing import ArrayLike

from .._models.moment_vector import ModelMoments
from .._models.mucogarch.conditions.report import Conditions, check_conditions
from .._models.mucogarch.moments import model_moments
from .._models.mucogarch.process import MatrixProcess
from .._models.mucogarch.simulation import replay
from .._models.paths import Path
from .._noise.base import Noise
from .._noise.compound_poisson import DEFAULT_NOISE
from .._runtime.arguments import positive, whole
from .model import Model


class MUCOGARCH(Model, MatrixProcess):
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

    def conditions(self, *, delta: float | None = None) -> Conditions:
        """Check the paper's assumptions, and what its corollaries conclude from them."""
        return check_conditions(self, self._step(delta))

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
