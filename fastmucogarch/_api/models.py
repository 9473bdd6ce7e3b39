"""From plain parameters to the public class of their model."""

from typing import Any

from .._data.matching import Assets
from .._models.components.process import ComponentProcess
from .._models.engine import Process
from .components import ComponentCOGARCH
from .mucogarch import MUCOGARCH


def public_model(process: Process, assets: Assets | None = None) -> Any:
    """Return the public model; `assets` is what a fit knows of its returns."""
    kind: Any = ComponentCOGARCH if isinstance(process, ComponentProcess) else MUCOGARCH
    return kind._of(process, assets or Assets())
