"""The package's own class of warning."""

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class ModelWarning(UserWarning):
    """A caution about data, a fit or a forecast. A fit also keeps its own in `warnings`.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=fm.ModelWarning):
    ...     result = fm.fit(fm.presets.example1().simulate(200, seed=0).returns)
    >>> any("too few" in warning for warning in result.warnings)
    True
    """


def announce(notes: Iterable[str]) -> None:
    """Issue each note as a warning, attributed to the nearest caller outside the package."""
    for note in notes:
        frame, level = inspect.currentframe(), 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        warnings.warn(note, ModelWarning, stacklevel=level)
