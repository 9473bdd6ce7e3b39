"""A noise as plain data, in model files, saved fits and study folders."""

from typing import Any

from .base import Noise
from .compound_poisson import CompoundPoisson
from .levy_moments import LevyMoments
from .variance_gamma import VarianceGamma

#: Laws that a document names in its field "law". The paper's two are told apart by their fields.
NAMED_LAWS: dict[str, type[Noise]] = {"variance_gamma": VarianceGamma}


def noise_document(noise: Noise) -> dict[str, Any]:
    """Return a noise's fields, with the name of its law if they do not tell it."""
    for name, law in NAMED_LAWS.items():
        if isinstance(noise, law):
            return {"law": name, **vars(noise)}
    return dict(vars(noise))


def noise_from(document: dict[str, Any]) -> Noise:
    """Return the noise of a document."""
    fields = dict(document)
    if "law" not in fields:
        return LevyMoments(**fields) if "rho_l" in fields else CompoundPoisson(**fields)
    name = fields.pop("law")
    if name not in NAMED_LAWS:
        raise ValueError(f"the noise's law is {name!r}; choose from {list(NAMED_LAWS)}")
    return NAMED_LAWS[name](**fields)
