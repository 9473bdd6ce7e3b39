"""Fits and forecasts as JSON documents.

A fit is written in the oldest format that holds it, so that older releases can read it if they
would read it rightly. Format 1 is the paper's model, with compound Poisson noise or its moments,
fitted to returns. Format 2 adds the component model, other noises, and fits to prices. Format 3
adds multipliers, the lead-lag mean, calendars whose weekends are no steps though some assets trade
then, and fits that need the screen. A key that older releases can safely ignore, such as
`note_codes`, needs no new format.
"""

from typing import Any

import numpy as np

from .._core.arguments import one_of, whole
from .._core.files import PathLike, check_format, read_json, reading_fields
from .._core.messages import Note
from .._engine.estimators.base import Estimate
from .._engine.estimators.fit import METHODS
from .._engine.estimators.qml import NO_INFERENCE
from .._market.components.documents import model_document, model_fields, model_from
from .._market.prices.adjustment import PriceAdjustment
from .._market.risk.forecast import Forecast
from .._market.risk.risk import Risk
from .._version import __version__

KIND = "fastmucogarch fit"
_NEWEST = 3
_NO_CODE = "uncoded"  # Of a note in a file of release 0.3.0 or earlier.


def _stored_option(value: Any) -> Any:
    return model_document(value) if hasattr(value, "noise") else value


def _loaded_option(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return model_from(value)
    if not isinstance(value, list):
        return value
    array = np.array(value, float)
    # JSON has no infinity, so an open bound was stored as null.
    return np.where(np.isnan(array), [[-np.inf], [np.inf]], array) if name == "bounds" else array


def _format_version(fitted: Estimate, model: dict[str, Any]) -> int:
    """Return the oldest format that holds both the model and the adjustment."""
    of_model = 1 if "A" in model and "law" not in model["noise"] else 2
    if "multipliers" in model:
        of_model = 3
    return max(of_model, 1 if fitted.adjustment is None else fitted.adjustment.format_version)


def to_document(fitted: Estimate) -> dict[str, Any]:
    """Return what is stored of an estimate."""
    model = model_document(fitted.process)
    options = {name: _stored_option(value) for name, value in fitted.options.items()}
    return {
        "format": KIND,
        "format_version": _format_version(fitted, model),
        "package_version": __version__,
        "method": fitted.method,
        "structure": options.pop("structure", None),
        "assets": fitted.assets,
        "nobs": fitted.nobs,
        "objective": fitted.objective,
        "converged": fitted.converged,
        "on_boundary": bool(fitted.boundary),
        **model,
        # These two are for other programs to read; `from_file` derives them again.
        "params": fitted.params,
        "std_err": dict(zip(fitted.params, fitted.errors, strict=True)),
        "param_cov": fitted.covariance,
        "noise_std_err": fitted.noise_errors,
        "edges": fitted.boundary,
        "notes": fitted.notes,
        "note_codes": [getattr(note, "code", _NO_CODE) for note in fitted.notes],
        "options": options,
        "root_mean_squares": fitted.root_mean_squares,
        "loglikelihood": fitted.loglikelihood,
        "other_parameters": fitted.other_parameters,
        "withheld": fitted.no_inference_reason,
        "details": fitted.details,
        "market": None if fitted.adjustment is None else fitted.adjustment.to_document(),
    }


def _with_later_fields(document: dict[str, Any]) -> dict[str, Any]:
    """Fill in the fields that files of earlier releases lack."""
    by_qml = document["method"] == "qml"
    shrunk = document["options"].get("calibrate") == "always"
    return {
        "root_mean_squares": None,
        "loglikelihood": -document["nobs"] * document["objective"] if by_qml else None,
        "other_parameters": 0,
        "withheld": NO_INFERENCE if shrunk else "",
        "details": {},
        "market": None,
        "note_codes": [_NO_CODE] * len(document["notes"]),
        **document,
    }


def _estimate_from(document: dict[str, Any]) -> Estimate:
    method = METHODS[one_of("method", document["method"], METHODS)]
    process = model_from({name: document[name] for name in model_fields(document)})
    options = {name: _loaded_option(name, value) for name, value in document["options"].items()}
    if document["structure"] is not None:
        options = {"structure": document["structure"], **options}
    params = method.parameters(process, options, None)
    if not isinstance(document["converged"], bool):
        raise TypeError("converged is neither true nor false")
    assets = document["assets"]
    sizes = document["root_mean_squares"]
    if assets is not None and len(assets) != process.dim:
        raise ValueError(f"it names {len(assets)} assets, and its model has {process.dim}")
    coded_notes = zip(document["note_codes"], document["notes"], strict=True)
    return Estimate(
        process=process,
        method=document["method"],
        options=options,
        params=params,
        covariance=np.array(document["param_cov"], float).reshape(len(params), len(params)),
        nobs=whole("nobs", document["nobs"]),
        objective=float(document["objective"]),
        converged=document["converged"],
        assets=None if assets is None else tuple(assets),
        root_mean_squares=None if sizes is None else np.array(sizes, float).reshape(process.dim),
        loglikelihood=document["loglikelihood"],
        other_parameters=whole("other_parameters", document["other_parameters"], 0),
        noise_errors=np.array(document["noise_std_err"], float).reshape(-1),
        boundary=tuple(document["edges"]),
        notes=tuple(Note(*pair) for pair in coded_notes),
        no_inference_reason=str(document["withheld"]),
        details=dict(document["details"]),
        adjustment=_adjustment_from(document["market"], assets),
    )


def _adjustment_from(document: dict[str, Any] | None, assets: list[str] | None) -> Any:
    if document is None:
        return None
    adjustment = PriceAdjustment.from_document(document)
    if list(adjustment.names) != assets:
        raise ValueError("its prices and its model name different assets")
    return adjustment


def from_file(path: PathLike) -> Estimate:
    """Return the estimate in a file of any format."""
    document = read_json(path)
    check_format(document, path, KIND, _NEWEST)
    with reading_fields(path):
        return _estimate_from(_with_later_fields(document))


def forecast_document(forecast: Forecast, risk: Risk) -> dict[str, Any]:
    """Return what `fastmucogarch forecast --json` prints."""
    return {
        "format": "fastmucogarch forecast",
        "format_version": 2 if risk._in_money else 1,  # A reader of 1 would take money for returns.
        "package_version": __version__,
        "assets": forecast.names,
        "horizon": forecast.horizon,
        "times": None if forecast.index is None else [time.isoformat() for time in forecast.index],
        "covariance": forecast.covariance,
        "total_covariance": forecast.total_covariance,
        "risk": risk._document(),
    }
