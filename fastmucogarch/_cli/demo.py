"""`fastmucogarch demo`: simulate Example 1, and fit it without knowing the truth."""

from time import perf_counter
from typing import Any

from .. import presets
from .._api.gmm import GMM
from .._api.models import MUCOGARCH
from .._estimators.matrices import matrix_parameters
from .._runtime.messages import progress_bar
from .._runtime.parallel import Seed, as_sequence, thread_count
from .._statistics.accumulator import MomentAccumulator
from .inputs import Arguments, given
from .precompile import search_compiling

_MOST_HELD = 10**7  # Returns; more than these pass through an accumulator.


def accumulate(
    model: MUCOGARCH, n: int, show: bool, seed: Seed, n_jobs: int | None = None
) -> MomentAccumulator:
    """Return the statistics of a simulated path, which is never held."""
    accumulator = MomentAccumulator(model.dim, kernel="batch", n_jobs=n_jobs)
    # The simulator's own blocks: `simulate_chunks` would copy them and sum them to log prices.
    blocks = model._engine(None).simulator().blocks(n, as_sequence(seed), thread_count(n_jobs))
    with progress_bar(n, "returns", show) as advance:
        for block in blocks:
            accumulator.update(block.returns)
            advance(len(block.returns))
    return accumulator


def run(arguments: Arguments) -> None:
    with search_compiling(arguments.get("n_jobs")):
        _demonstrate(arguments)


def _demonstrate(arguments: Arguments) -> None:
    model, n, threads = presets.example1(), arguments["n"], given(arguments, "n_jobs")
    options = {"seed": arguments.get("seed", 0), **threads}
    print(f"Example 1 of the paper: {n:,} returns of {model.dim} assets, fitted by GMM", flush=True)
    marks = {"": perf_counter()}
    returns: Any
    if n <= _MOST_HELD:
        returns = model.simulate(n, **options).returns
        marks["simulation"] = perf_counter()
    else:
        returns = accumulate(model, n, not arguments["quiet"], **options)
        marks["simulation and accumulation"] = perf_counter()
    gmm = GMM(returns, **threads)
    marks["sample moments"] = perf_counter()
    result = gmm.fit()
    marks["search and standard errors"] = perf_counter()

    fitted = result._estimate
    truth = matrix_parameters(model, fitted.options).values()
    print(f"\n{'':<8}{'true':>10}{'estimate':>12}{'std. error':>12}")
    for row in zip(gmm.param_names, truth, fitted.values, fitted.errors, strict=True):
        print("{:<8}{:>10.4f}{:>12.4f}{:>12.4f}".format(*row))
    print(f"\nThe search {'converged' if result.converged else 'did NOT converge'}.")
    print("\nTime of each stage, with that of compiling on a first run")
    for before, (stage, after) in zip(marks.values(), list(marks.items())[1:], strict=False):
        print(f"  {stage:<30}{after - before:8.3f} s")
