"""The component model with its filter. It stands apart, since it loads the market tool."""

from .._market.components.model import ComponentProcess
from .models import Filterable


class ComponentCOGARCH(Filterable, ComponentProcess):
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
    multipliers : optional
        Those of a fitted model, `result.model.multipliers`.

    Examples
    --------
    >>> fast = fm.Component(2.0, common=0.3, leverage=0.5)
    >>> slow = fm.Component(0.1, outer=0.5)
    >>> model = fm.ComponentCOGARCH([[1.0, 0.5], [0.5, 2.0]], [fast, slow])
    >>> model.C.round(2)
    array([[0.2, 0.1],
           [0.1, 0.4]])
    """
