"""`fastmucogarch demo`: simulate Example 1, and fit it without knowing the truth."""

from time import perf_counter
from typing import Any

from .. import presets
from .._estimation.gmm import GMM
from .._model.parameters import parameters
from .._statistics.accumulator import MomentAccumulator
from .inputs import Arguments, given

_MOST_HELD = 10**7  # Returns; more than these pass through an accumulator.


def run(arguments: Arguments) -> None:
    model, n, threads = presets.example1(), arguments["n"], given(arguments, "n_jobs")
    options = {"seed": arguments.get("seed", 0), **threads}
    print(f"Example 1 of the paper: {n:,} returns of {model.dim} assets, fitted by GMM", flush=True)
    marks = {"": perf_counter()}
    returns: Any
    if n <= _MOST_HELD:
        returns = model.simulate(n, **options).returns
        marks["simulation"] = perf_counter()
    else:
        returns = MomentAccumulator(model.dim, **threads)
        for chunk in model.simulate_chunks(n, progress=not arguments["quiet"], **options):
            returns.update(chunk.returns)
        marks["simulation and accumulation"] = perf_counter()
    gmm = GMM(returns, **threads)
    marks["sample moments"] = perf_counter()
    result = gmm.fit()
    marks["search and standard errors"] = perf_counter()

    truth = parameters(model.dim, result.structure).theta(model.A, model.B, model.C)
    print(f"\n{'':<8}{'true':>10}{'estimate':>12}{'std. error':>12}")
    for row in zip(result._names, truth, result._theta, result._errors, strict=True):
        print("{:<8}{:>10.4f}{:>12.4f}{:>12.4f}".format(*row))
    print(f"\nThe search {'converged' if result.converged else 'did NOT converge'}.")
    for warning in result.warnings:
        print(f"Warning: {warning}")
    print("\nTime of each stage, with that of compiling on a first run")
    for before, (stage, after) in zip(marks.values(), list(marks.items())[1:], strict=False):
        print(f"  {stage:<30}{after - before:8.3f} s")
