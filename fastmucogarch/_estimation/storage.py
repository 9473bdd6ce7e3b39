"""The stored form of a fit. A change to it raises `_VERSION`, and `from_file` reads them all."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._model.document import model_document, model_from
from .._model.parameters import STRUCTURES, parameters
from .._runtime.arguments import one_of, whole
from .._runtime.files import PathLike, check_format, read_json, reading_fields
from .._version import __version__

if TYPE_CHECKING:
    from .result import FitResult

METHODS = ("gmm", "qml", "indirect")
KIND, _VERSION = "fastmucogarch fit", 1
_OPTIONS = {
    "gmm": ("lags", "weighting", "scale", "kernel", "bandwidth", "bounds"),
    "qml": ("estimate_noise", "calibrate"),
    "indirect": ("simulations",),
}


def to_document(result: "FitResult") -> dict[str, Any]:
    """Return what is stored of a result."""
    return {
        "format": KIND,
        "format_version": _VERSION,
        "package_version": __version__,
        "method": result.method,
        "structure": result.structure,
        "assets": result.assets,
        "nobs": result.nobs,
        "objective": result.objective,
        "converged": result.converged,
        "on_boundary": result.on_boundary,
        **model_document(result.model),
        # These two are for other programs to read; `from_file` derives them again.
        "params": dict(zip(result._names, result._theta, strict=True)),
        "std_err": dict(zip(result._names, result._errors, strict=True)),
        "param_cov": result._covariance,
        "noise_std_err": result._noise_errors,
        "edges": result._edges,
        "notes": result._notes,
        "options": result._options,
    }


def from_file(path: PathLike) -> dict[str, Any]:
    """Return the fields of the result in a file."""
    document = read_json(path)
    check_format(document, path, KIND, _VERSION)
    with reading_fields(path):
        method = one_of("method", document["method"], METHODS)
        structure = one_of("structure", document["structure"], STRUCTURES)
        model = model_from({name: document[name] for name in (*"ABC", "noise", "delta")})
        options = {name: document["options"][name] for name in _OPTIONS[method]}
        if isinstance(options.get("weighting"), list):
            options["weighting"] = np.array(options["weighting"], float)
        if options.get("bounds") is not None:
            box = np.array(options["bounds"], float)
            options["bounds"] = np.where(np.isnan(box), [[-np.inf], [np.inf]], box)
        q = len(parameters(model.dim, structure))
        if not isinstance(document["converged"], bool):
            raise TypeError("converged is neither true nor false")
        return {
            "model": model,
            "method": method,
            "structure": structure,
            "nobs": whole("nobs", document["nobs"]),
            "objective": float(document["objective"]),
            "converged": document["converged"],
            "assets": None if document["assets"] is None else tuple(document["assets"]),
            "_covariance": np.array(document["param_cov"], float).reshape(q, q),
            "_noise_errors": np.array(document["noise_std_err"], float).reshape(-1),
            "_edges": tuple(document["edges"]),
            "_notes": tuple(document["notes"]),
            "_options": options,
        }
