"""Where a long job runs, and whether its report has figures."""

import sys
from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from typing import Any

from .inputs import Arguments


def cluster(arguments: Arguments) -> AbstractContextManager[Any]:
    """Return a context that holds the Dask client of --scheduler, or None."""
    if "scheduler" not in arguments:
        return nullcontext()
    if find_spec("distributed") is None:
        raise ImportError(
            "--scheduler needs Dask: pip install 'dask[distributed]', or the extra 'cluster'."
        )
    from distributed import Client

    address = arguments["scheduler"]
    try:
        return Client(address, timeout=10, set_as_default=False)
    except OSError as error:
        raise ValueError(
            f"--scheduler is {address}, where no Dask scheduler answers; start one."
        ) from error


def wants_plots(arguments: Arguments) -> bool:
    """Return whether a report is to have figures, and say so if it cannot."""
    if "no_plots" in arguments:
        return False
    if find_spec("matplotlib") is None:
        print("warning: the report will have no figures: pip install matplotlib", file=sys.stderr)
        return False
    return True
