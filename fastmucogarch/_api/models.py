"""The paper's model, joined with the market tool's filter, which loads on first use."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from .._engine.model import MatrixProcess
from .._engine.process import Process

if TYPE_CHECKING:
    from .._market.filtered import Filtered


class Filterable(Process):
    """What the market tool adds to a model of the engine."""

    def filter(
        self, returns: Any, *, delta: float | None = None, y0: ArrayLike | None = None
    ) -> "Filtered":
        """Predict the covariance of each return from the returns before it.

        A model knows nothing of the data that it was fitted to. `FitResult.filter` does: it matches
        columns by name, and takes the tails of its risk from the fit's residuals.

        Parameters
        ----------
        returns : array_like or DataFrame, shape (n, d)
            In the order of the model's assets. Dated rows are put oldest first.
        delta : float, optional
        y0 : array_like, optional
            The estimate of Y before the first return. By default E Y, or 0 where that is infinite.
            Multipliers start at their means; to go on from an earlier result, use its `update`.
        """
        from .._market.filtered import Filtered, filter_returns

        return Filtered(self, filter_returns(self.at_step(delta), returns, y0))


class MUCOGARCH(Filterable, MatrixProcess):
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
