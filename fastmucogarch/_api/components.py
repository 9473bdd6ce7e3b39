"""The component model."""

from typing import NoReturn

from .._models.components.process import ComponentProcess
from .model import Model


def _for_the_papers_model(what: str) -> NoReturn:
    raise ValueError(
        f"{what} for the paper's model, MUCOGARCH. A component model always has the finite mean "
        "`mean_volatility`; simulate it for any other moment."
    )


class ComponentCOGARCH(Model, ComponentProcess):
    """A multivariate COGARCH process whose volatility adds up a few memories, for many assets.

        dG = V₋^½ dL,   V = C + Y₁ + … + Y_K

    Each Y_k decays between the jumps of L, which feed it as `Component` describes. The floor C
    follows from E V. A model is immutable and holds parameters only.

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

    def conditions(self, *, delta: float | None = None) -> NoReturn:
        """Raise a `ValueError`: the paper's conditions do not cover this model."""
        _for_the_papers_model("The paper's conditions are")

    def moments(self, *, delta: float | None = None, lags: int = 10) -> NoReturn:
        """Raise a `ValueError`: this model has no closed form for the moments that GMM matches."""
        _for_the_papers_model("The moments that GMM matches are known only")
