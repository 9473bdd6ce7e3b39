"""Fits as JSON documents.

The newest format is written. An older file passes through one migration for each later format.
"""

from typing import Any

import numpy as np

from .._core.arguments import whole
from .._core.files import PathLike, check_format, read_json, reading_fields
from .._core.messages import Note
from .._engine.estimators.base import Estimate
from .._version import __version__
from .lookup import method_named, model_class

KIND = "fastmucogarch fit"
_NEWEST = 4

Document = dict[str, Any]


def _stored_option(value: Any) -> Any:
    return value.to_document() if hasattr(value, "noise") else value


def _loaded_option(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return model_class("components" in value).from_document(value)
    if not isinstance(value, list):
        return value
    array = np.array(value, float)
    # JSON has no infinity, so an open bound was stored as null.
    return np.where(np.isnan(array), [[-np.inf], [np.inf]], array) if name == "bounds" else array


def to_document(fitted: Estimate) -> Document:
    """Return what is stored of an estimate."""
    options = {name: _stored_option(value) for name, value in fitted.options.items()}
    return {
        "format": KIND,
        "format_version": _NEWEST,
        "package_version": __version__,
        "method": fitted.method.name,
        "structure": options.pop("structure", None),
        "assets": fitted.assets,
        "nobs": fitted.nobs,
        "objective": fitted.objective,
        "converged": fitted.converged,
        "on_boundary": bool(fitted.boundary),
        **fitted.process.to_document(),
        # These two are for other programs to read; `from_file` derives them again.
        "params": fitted.params,
        "std_err": dict(zip(fitted.params, fitted.errors, strict=True)),
        "param_cov": fitted.covariance,
        "noise_std_err": fitted.noise_errors,
        "edges": fitted.boundary,
        "notes": fitted.notes,
        "note_codes": [getattr(note, "code", "") for note in fitted.notes],
        "options": options,
        "root_mean_squares": fitted.root_mean_squares,
        "loglikelihood": fitted.loglikelihood,
        "other_parameters": fitted.other_parameters,
        "withheld": fitted.no_inference_reason,
        "details": fitted.details,
        "market": None if fitted.adjustment is None else fitted.adjustment.to_document(),
    }


def _to_format_2(document: Document) -> Document:
    """Format 1 has the paper's model of returns. Later releases wrote it with more fields."""
    by_qml = document["method"] == "qml"
    is_shrunk = document["options"].get("calibrate") == "always"
    withheld = "The prior of a fit with shrinkage decides it, so no interval or test would hold."
    return {
        "root_mean_squares": None,
        "loglikelihood": -document["nobs"] * document["objective"] if by_qml else None,
        "other_parameters": 0,
        "withheld": withheld if is_shrunk else "",
        "details": {},
        "market": None,
        **document,
    }


def _to_format_3(document: Document) -> Document:
    """Format 2 has no screen, no lead-lag mean and no codes of its notes."""
    if (market := document["market"]) is not None:
        later = {"lead_lag": None, "screen": "auto", "findings": (), "riskless": ()}
        market = {**later, "calendar_details": {}, **market}
    return {"note_codes": [""] * len(document["notes"]), **document, "market": market}


def _to_format_4(document: Document) -> Document:
    """Format 3 has an older form of what a fit to prices learns of them."""
    if (market := document["market"]) is not None:
        from .._market.prices.adjustment import with_splits_and_holidays

        market = with_splits_and_holidays(market)
    # Its standard errors were given whether or not they hold.
    return {**document, "market": market, "options": {"inference": "always", **document["options"]}}


_MIGRATIONS = (_to_format_2, _to_format_3, _to_format_4)


def _estimate_from(document: Document) -> Estimate:
    method = method_named(document["method"])
    process = model_class("components" in document).from_document(document)
    if "noise" not in document or "delta" not in document:
        raise ValueError("it lacks its noise or its step")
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
        method=method,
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
        boundary=tuple(map(str, document["edges"])),
        notes=tuple(Note(*pair) for pair in coded_notes),
        no_inference_reason=str(document["withheld"]),
        details=dict(document["details"]),
        adjustment=_adjustment_from(document["market"], assets),
    )


def _adjustment_from(document: dict[str, Any] | None, assets: list[str] | None) -> Any:
    if document is None:
        return None
    from .._market.prices.adjustment import PriceAdjustment

    adjustment = PriceAdjustment.from_document(document)
    if list(adjustment.names) != assets:
        raise ValueError("its prices and its model name different assets")
    return adjustment


def from_file(path: PathLike) -> Estimate:
    """Return the estimate in a file of any format."""
    document = read_json(path)
    check_format(document, path, KIND, _NEWEST)
    with reading_fields(path):
        for migrate in _MIGRATIONS[document["format_version"] - 1 :]:
            document = migrate(document)
        return _estimate_from(document)
