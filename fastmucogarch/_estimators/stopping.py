"""When a search stops."""

from typing import Any, NamedTuple

from .._runtime.arguments import positive, whole


class Stopping(NamedTuple):
    """The user's limits; None leaves the search its own."""

    max_iterations: int | None = None
    tolerance: float | None = None

    @classmethod
    def checked(cls, max_iterations: Any, tolerance: Any) -> "Stopping":
        return cls(
            None if max_iterations is None else whole("max_iterations", max_iterations),
            None if tolerance is None else positive("tolerance", tolerance),
        )
