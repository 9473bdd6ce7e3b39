"""Compiles GMM's search in a second process, while the first compiles all that comes before it."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from fastmucogarch_kernels.gmm.descent import minimise
from fastmucogarch_kernels.options import awaits_compiling

from .. import presets
from .._estimators.base import Stopping
from .._estimators.gmm import search
from .._estimators.matrices import matrix_parameters
from .._models.moments import MomentMap
from .._models.mucogarch import parameters
from .._runtime.parallel import thread_count


@contextmanager
def search_compiling(n_jobs: int | None) -> Iterator[None]:
    """Run the second process meanwhile, if there is a core for it and work to do.

    The two meet in the cache, so if the second fails, the first merely compiles the search itself.
    """
    with ExitStack() as stack:
        if thread_count(n_jobs) > 1 and awaits_compiling(minimise):
            with suppress(OSError):
                quiet = subprocess.DEVNULL
                command = [sys.executable, "-m", __name__]
                helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                stack.enter_context(helper)
                stack.callback(helper.kill)
        yield


def _search_once() -> None:
    model = presets.example1()
    moments = MomentMap(parameters(model.dim, "symmetric"), model.noise, model.delta, 2)
    theta = np.array(list(matrix_parameters(model, {"structure": "symmetric"}).values()))
    target = 1.01 * moments.evaluate(theta)[1][0]
    box = np.array([theta - 1, theta + 1])
    search(moments, target, np.ones((1, len(target))), box, [theta], 1, Stopping.checked(1, None))


if __name__ == "__main__":
    _search_once()
