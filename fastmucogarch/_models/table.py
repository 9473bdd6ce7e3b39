"""The kinds of model: each one's engine, and its form in model files, fits and study folders."""

from dataclasses import asdict
from typing import Any

from .base import Engine, Process
from .components import Component, ComponentProcess
from .components_engine import ComponentEngine
from .mucogarch import MatrixProcess
from .mucogarch_engine import MatrixEngine
from .noise import DEFAULT_NOISE, noise_document, noise_from

_DEFAULT_DELTA = 0.1


def engine_of(process: Process) -> Engine:
    """Return the engine of a model."""
    if isinstance(process, ComponentProcess):
        return ComponentEngine(process)
    assert isinstance(process, MatrixProcess)
    return MatrixEngine(process)


def model_document(process: Process) -> dict[str, Any]:
    """Return the parameters, the noise and the step as lists and numbers."""
    if isinstance(process, ComponentProcess):
        own = {
            "mean_volatility": process.mean_volatility.tolist(),
            "components": [asdict(part) for part in process.components],
        }
    else:
        own = {name: getattr(process, name).tolist() for name in "ABC"}
    return {**own, "noise": noise_document(process.noise), "delta": process.delta}


def model_fields(document: dict[str, Any]) -> tuple[str, ...]:
    """Return the fields that a model of the document's kind has."""
    own = ("mean_volatility", "components") if "components" in document else ("A", "B", "C")
    return (*own, "noise", "delta")


def model_from(document: dict[str, Any]) -> Process:
    """Return the model of a document, in which the noise and the step are optional."""
    noise = noise_from(document["noise"]) if "noise" in document else DEFAULT_NOISE
    delta = document.get("delta", _DEFAULT_DELTA)
    if "components" in document:
        parts = [Component(**part) for part in document["components"]]
        return ComponentProcess(document["mean_volatility"], parts, noise=noise, delta=delta)
    return MatrixProcess(document["A"], document["B"], document["C"], noise=noise, delta=delta)
