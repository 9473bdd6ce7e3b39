"""The models and the estimators, by what a file or an argument says of them.

Each is imported only where it is asked for, so the paper's work never loads the market tool.
"""

from typing import Any

from .._core.arguments import one_of
from .._core.options import METHODS
from .._engine.estimators.base import Method
from .._engine.model import MatrixProcess
from .._engine.process import Process
from .models import MUCOGARCH, Filterable


def model_class(is_component_model: bool) -> type[Filterable]:
    """Return one of the two public classes."""
    if not is_component_model:
        return MUCOGARCH
    from .components import ComponentCOGARCH

    return ComponentCOGARCH


def public_model(process: Process) -> Any:
    """Return the public model with the parameters of one that a fit or a file gave."""
    return model_class(not isinstance(process, MatrixProcess))(**process.arguments())


def method_named(name: str) -> Method:
    """Return an estimator."""
    match one_of("method", name, METHODS):
        case "gmm":
            from .._engine.estimators.gmm import METHOD
        case "qml":
            from .._engine.estimators.qml import METHOD
        case "indirect":
            from .._engine.estimators.indirect import METHOD
        case _:
            from .._market.components.fit import METHOD
    return METHOD
