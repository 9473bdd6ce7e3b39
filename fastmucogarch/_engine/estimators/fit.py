"""The one way to run an estimator, and the warnings that all fits share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.messages import Note, indicator
from ..._core.options import checked_options
from ..process import Process
from .base import Estimate, Method

#: The codes of the warnings that concern standard errors, intervals and tests alone.
_ABOUT_INFERENCE = {"no_inference", "weakly_identified"}


def estimate(
    data: Any, method: Method, options: Mapping[str, Any], with_errors: bool = True
) -> Estimate:
    """Check the options and fit, and issue no warning."""
    checked = checked_options(method.name, options)
    with indicator(f"Fitting by {method.name}"):
        return judged(method.fit(data, checked, with_errors), checked["inference"])


def judged(fitted: Estimate, inference: str) -> Estimate:
    """Withhold the intervals and tests that would not hold, unless they are always wanted."""
    if inference == "always":
        return replace(fitted, options={**fitted.options, "inference": inference})
    if fitted.no_inference_reason or not (doubt := fitted.method.doubt(fitted)):
        return fitted
    withheld = replace(fitted, no_inference_reason=f"No intervals or tests are given: {doubt}")
    if fitted.method.keeps_errors:
        return withheld
    withheld = replace(
        withheld, covariance=np.nan * fitted.covariance, noise_errors=np.nan * fitted.noise_errors
    )
    # Errors that are too small for an interval can still show that a parameter is vague.
    still_given = fitted.method.warnings(withheld)
    shown = [note for note in fitted.method.warnings(fitted) if note not in still_given]
    return replace(withheld, notes=(*fitted.notes, *shown))


def explosion(process: Process) -> list[str]:
    """Return the warning for a model whose forecasts have no limit, or none."""
    growth = process.growth()
    if growth < 0:
        return []
    text = (
        "The model's volatility has no finite mean, so forecasts grow without bound, by "
        f"{np.expm1(growth * process.delta):.2%} a period in the end. A fit by "
        "method='components' has a finite mean."
    )
    return [Note("explosive", text)]


def convergence_notes(fitted: Estimate) -> list[str]:
    """Return the warning for a search that did not converge, or none."""
    if fitted.converged:
        return []
    remedy = "Try another start, more data or fewer parameters."
    if fitted.options.get("max_iterations") is not None:
        remedy = "Raise max_iterations, or leave it out."
    text = "The search did not converge: the estimates are the best point that it reached."
    return [Note("not_converged", f"{text} {remedy}")]


def all_warnings(fitted: Estimate) -> tuple[str, ...]:
    """Return all that a user of the estimates should know."""
    reason = fitted.no_inference_reason
    if not reason and fitted.options.get("inference") == "always":
        doubt = fitted.method.doubt(fitted)
        reason = doubt and f"The intervals and tests may not hold: {doubt}"
    no_inference = [Note("no_inference", reason)] if reason else []
    own = fitted.method.warnings(fitted)
    return (
        *fitted.notes,
        *convergence_notes(fitted),
        *no_inference,
        *explosion(fitted.process),
        *own,
    )


def is_about_inference(note: str) -> bool:
    """Tell whether a warning can wait until standard errors, intervals or tests are asked for."""
    return isinstance(note, Note) and note.code in _ABOUT_INFERENCE
