"""The command `demo`: Example 1 of the paper, simulated and fitted."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from time import perf_counter
from typing import Any

import numpy as np

from fastmucogarch_kernels.gmm.descent import minimise
from fastmucogarch_kernels.options import awaits_compiling

from .. import presets
from .._api.gmm import GMM
from .._core.options import checked_options
from .._core.parallel import thread_count
from .._engine.estimators.gmm_search import search
from .._engine.estimators.matrices import matrix_parameters
from .._engine.moments import MomentMap
from .._engine.parameters import parameters
from .inputs import MOST_HELD, Arguments, cluster, given, progress
from .parser import with_flags


def demo(arguments: Arguments) -> None:
    """Simulate Example 1, and fit it without knowing the truth."""
    with cluster(arguments) as executor, _search_compiling(arguments.get("n_jobs")) as wait:
        _demonstrate(arguments, executor, wait)


def _demonstrate(arguments: Arguments, executor: Any, wait: Callable[[], object]) -> None:
    model, n, threads = presets.example1(), arguments["n"], given(arguments, "n_jobs")
    options = {"seed": arguments.get("seed", 0), **threads}
    print(f"Example 1 of the paper: {n:,} returns of {model.dim} assets, fitted by GMM", flush=True)
    marks = {"": perf_counter()}
    returns: Any
    if n <= MOST_HELD and executor is None:
        returns = model.simulate(n, **options).returns
        marks["simulation"] = perf_counter()
    else:
        returns = model.accumulate(n, executor=executor, progress=progress(arguments), **options)
        marks["simulation and accumulation"] = perf_counter()
    gmm = GMM(returns, noise=model.noise, **given(arguments, "n_jobs", "estimate_noise"))
    marks["sample moments"] = perf_counter()
    wait()
    result = gmm.fit()
    marks["search and standard errors"] = perf_counter()

    fitted = result._estimate
    truth = matrix_parameters(model, fitted.options).values()
    print(f"\n{'':<8}{'true':>10}{'estimate':>12}{'std. error':>12}")
    for row in zip(gmm.param_names, truth, fitted.values, fitted.errors, strict=True):
        print("{:<8}{:>10.4f}{:>12.4f}{:>12.4f}".format(*row))
    for name, value, error in fitted.noise_rows():
        print(f"The noise's {name} is estimated at {value:.4f}, with an error of {error:.4f}.")
    if fitted.no_inference_reason:
        print(with_flags(fitted.no_inference_reason))
    print(f"\nThe search {'converged' if result.converged else 'did NOT converge'}.")
    print("\nTime of each stage, with that of compiling on a first run")
    for before, (stage, after) in zip(marks.values(), list(marks.items())[1:], strict=False):
        print(f"  {stage:<30}{after - before:8.3f} s")


@contextmanager
def _search_compiling(n_jobs: int | None) -> Iterator[Callable[[], object]]:
    """Compile GMM's search in a second process meanwhile, if there is a core and work to do.

    Yield a function that waits for it, which is quicker than to start the same work again.
    The two meet in the cache, so if the second fails, the first merely compiles the search itself.
    """
    helper = None
    with ExitStack() as stack:
        if thread_count(n_jobs) > 1 and awaits_compiling(minimise):
            with suppress(OSError):
                quiet = subprocess.DEVNULL
                command = [sys.executable, "-m", __name__]
                helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                stack.enter_context(helper)
                stack.callback(helper.kill)
        yield lambda: helper and helper.wait()


def _search_once() -> None:
    """Take one step of the search, which compiles it."""
    model = presets.example1()
    moments = MomentMap(parameters(model.dim, "symmetric"), model.noise, model.delta, 2)
    theta = np.array(list(matrix_parameters(model, {"structure": "symmetric"}).values()))
    target = 1.01 * moments.evaluate(theta)[1][0]
    box = np.array([theta - 1, theta + 1])
    options = checked_options("gmm", {"max_iterations": 1})
    search(moments, target, np.ones((1, len(target))), box, [theta], 1, options)


if __name__ == "__main__":
    _search_once()
