"""A model as plain data: the part that model files, saved fits and study folders share."""

from dataclasses import asdict
from typing import Any

from .noise import DEFAULT_NOISE, CompoundPoisson, LevyMoments, Noise
from .process import MUCOGARCH


def model_document(model: MUCOGARCH) -> dict[str, Any]:
    """Return A, B, C, the noise and the step as lists and numbers."""
    matrices = {name: getattr(model, name).tolist() for name in "ABC"}
    return {**matrices, "noise": asdict(model.noise), "delta": model.delta}


def _noise(fields: dict[str, float]) -> Noise:
    return LevyMoments(**fields) if "rho_l" in fields else CompoundPoisson(**fields)


def model_from(document: dict[str, Any]) -> MUCOGARCH:
    """Return the model of a document, in which the noise and the step are optional."""
    noise = _noise(document["noise"]) if "noise" in document else DEFAULT_NOISE
    matrices = (document[name] for name in "ABC")
    return MUCOGARCH(*matrices, noise=noise, delta=document.get("delta", 0.1))
