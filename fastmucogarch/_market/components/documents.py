"""A model of either kind as plain data, in model files, saved fits and study folders."""

from typing import Any

from ..._engine.model import MatrixProcess
from ..._engine.noise import noise_from
from ..._engine.process import Process, process_of
from .model import Component, ComponentProcess
from .multipliers import Multipliers


def model_document(model: Any) -> dict[str, Any]:
    """Return the parameters, the noise and the step of a process or a public model."""
    return dict(process_of(model).to_document())


def model_fields(document: dict[str, Any]) -> tuple[str, ...]:
    """Return the fields that a model of the document's kind has."""
    own: tuple[str, ...]
    own = ("mean_volatility", "components") if "components" in document else ("A", "B", "C")
    if "multipliers" in document:
        own += ("multipliers",)
    return (*own, "noise", "delta")


def model_from(document: dict[str, Any]) -> Process:
    """Return the model of a document, in which the noise and the step are optional."""
    shared: dict[str, Any] = {}
    if "noise" in document:
        shared["noise"] = noise_from(document["noise"])
    if "delta" in document:
        shared["delta"] = document["delta"]
    if "components" in document:
        parts = [Component(**part) for part in document["components"]]
        if "multipliers" in document:
            shared["multipliers"] = Multipliers(**document["multipliers"])
        return ComponentProcess(document["mean_volatility"], parts, **shared)
    return MatrixProcess(document["A"], document["B"], document["C"], **shared)
