"""The table of methods, the one way to run them, and the warnings that all fits share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.arguments import one_of
from ..._core.messages import Note, indicator
from ..._core.parallel import Seed
from ..._market.components.fit import COMPONENTS_METHOD
from ..process import Process
from .base import Estimate, Method
from .gmm import GMM_METHOD
from .indirect import INDIRECT_METHOD
from .qml import QML_METHOD

METHODS: dict[str, Method] = {
    "gmm": GMM_METHOD,
    "qml": QML_METHOD,
    "indirect": INDIRECT_METHOD,
    "components": COMPONENTS_METHOD,
}
#: The codes of the warnings that concern standard errors, intervals and tests alone.
_ABOUT_INFERENCE = {
    "no_inference",
    "eighth_moment",
    "inconsistent",
    "biased_intervals",
    "vague_decay",
    "weakly_identified",
}


def checked_method(name: str, options: Mapping[str, Any]) -> Method:
    """Return the named method, after refusing options that it has no use for or that are faulty."""
    method = METHODS[one_of("method", name, METHODS)]
    if unknown := sorted(set(options) - method.options):
        raise ValueError(
            f"method={name!r} has no option {', '.join(unknown)}; it takes "
            f"{', '.join(sorted(method.options))}."
        )
    method.options_class(**options)
    return method


def options_for(name: str, **arguments: Any) -> dict[str, Any]:
    """Return the arguments without the other methods' options that are at their defaults.

    Any that were changed stay, for `checked_method` to refuse.
    """
    own = METHODS[one_of("method", name, METHODS)].options
    for method in METHODS.values():
        for option, default in method.options_class.defaults().items():
            value = arguments.get(option)
            is_default = isinstance(value, str | int | float | None) and value == default
            if is_default and option not in own:
                arguments.pop(option, None)
    return arguments


def if_offered(name: str, option: str, value: Any) -> Any:
    """Return the value of an option that is on by default, but off for a method that lacks it."""
    is_offered = option in METHODS[one_of("method", name, METHODS)].options
    return False if value is True and not is_offered else value


def estimate(
    data: Any, name: str, options: Mapping[str, Any], seed: Seed = 0, inference: bool = True
) -> Estimate:
    """Fit by the named method, and issue no warning. Only some methods use the seed."""
    method = checked_method(name, options)
    if "seed" in method.options:
        options = {**options, "seed": seed}
    with indicator(f"Fitting by {name}"):
        return method.fit(data, method.options_class(**options), inference)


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
    no_inference = [Note("no_inference", reason)] if reason else []
    own = METHODS[fitted.method].warnings(fitted)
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
