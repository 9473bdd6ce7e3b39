"""The table of ratios: `python -m asv_benchmarks.ratios [NAME ...]`. asv tracks the same rows."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from statistics import median

from arch import arch_model
from arch.covariance.kernel import Bartlett

import fastmucogarch as fm
from fastmucogarch._cli.paper_study import run_examples

from . import baselines
from .forecasts import qml_time_over_dcc
from .timing import ratio, seconds, units
from .workloads import EXAMPLE, THETA, N, market_returns, model, returns, thetas

#: name ↦ (the work and its unit, the target, the function that measures it)
ROWS = {}


def row(work, target=""):
    def register(measure):
        ROWS[measure.__name__] = work, target, measure
        return measure

    return register


def _simulate(n=N, d=2, **options):
    return partial(model(d).simulate, n, **{"seed": 0, "n_jobs": 1, **options})


def _long_run(bandwidth):
    return partial(fm.long_run_covariance, returns(), bandwidth=bandwidth, n_jobs=1)


def _program(*arguments, **environment):
    command, env = [sys.executable, "-m", "fastmucogarch", *arguments], os.environ | environment
    return seconds(partial(subprocess.run, command, env=env, check=True, capture_output=True))


@row("Simulation, exact scheme, U", "≤ 1")
def simulation():
    return ratio(_simulate(), rounds=101)


@row("Simulation, speed on two threads over one", "≥ 1.5")
def two_threads():
    return ratio(_simulate(), _simulate(n_jobs=2), 101)


@row("Simulation, Euler with 10 substeps, U", "≤ 6")
def euler():
    return ratio(_simulate(scheme="euler"))


@row("Simulation, speed over NumPy's")
def simulation_over_numpy():
    return ratio(partial(baselines.simulate, EXAMPLE, N), _simulate(), 3)


@row("Sample moments, U", "≤ 0.3")
def sample_moments():
    return ratio(partial(fm.sample_moments, returns(), n_jobs=1), rounds=101)


@row("Sample moments, speed over NumPy's")
def sample_moments_over_numpy():
    return ratio(
        partial(baselines.sample_moments, returns(), 10),
        partial(fm.sample_moments, returns(), n_jobs=1),
    )


@row("Σ̂, bandwidth 10, U", "≤ 30")
def long_run():
    return ratio(_long_run(10), rounds=9)


@row("Σ̂, bandwidth 10, speed over `arch`'s, both from the returns", "≥ 20")
def long_run_over_arch():
    rows = partial(baselines.moment_rows, returns(), 10)
    return ratio(lambda: Bartlett(rows(), bandwidth=10).cov, _long_run(10), 3)


@row("The same, with the rows D_t made for `arch` in advance")
def long_run_over_arch_alone():
    rows = baselines.moment_rows(returns(), 10)
    return ratio(lambda: Bartlett(rows, bandwidth=10).cov, _long_run(10), 3)


@row("Σ̂, time at bandwidth 100 over that at 10", "≤ 1.3")
def long_run_bandwidth():
    return ratio(_long_run(100), _long_run(10), 9)


@row("Criterion, one θ, U", "≤ 1.3e-4")
def criterion():
    objective = fm.GMM(returns(), n_jobs=1).objective
    return ratio(lambda: [objective(THETA) for _ in range(5000)], rounds=51) / 5000


@row("Criterion, per θ in a batch, U", "≤ 5e-5")
def criterion_batch():
    return ratio(partial(fm.GMM(returns(), n_jobs=1).objective, thetas(20_000))) / 20_000


@row("Criterion, one θ, speed over dense NumPy and SciPy's")
def criterion_over_numpy():
    target = fm.sample_moments(returns()).full_vector
    dense = baselines.DenseCriterion(target, EXAMPLE.noise, EXAMPLE.delta, 2, 10)
    objective, matrices = fm.GMM(returns(), n_jobs=1).objective, (EXAMPLE.A, EXAMPLE.B, EXAMPLE.C)
    return ratio(
        lambda: [dense(*matrices) for _ in range(200)],
        lambda: [objective(THETA) for _ in range(200)],
    )


@row("GMM fit with no start, and standard errors, U", "≤ 6")
def fit():
    return ratio(partial(fm.fit, returns(), n_jobs=1))


@row("Filter, U", "≤ 10")
def filtering():
    return ratio(partial(EXAMPLE.filter, returns()))


@row("QML fit of 15,997 returns, time over `pymgarch`'s DCC fit", "≤ 1")
def qml():
    return qml_time_over_dcc(returns(15_997))


@row("The same when QML calibrates, as it does for real prices", "≤ 1")
def qml_calibrated():
    return qml_time_over_dcc(market_returns())


@row("Indirect fit of 10⁵ returns, U", "≤ 500")
def indirect():
    return ratio(partial(fm.fit, returns(10**5), method="indirect", n_jobs=1), rounds=3)


@row("One asset, 10⁵ returns: simulation, speed over `arch`'s GARCH(1,1)")
def simulation_over_garch():
    garch = partial(arch_model(None, mean="zero").simulate, [0.02, 0.1, 0.8], 10**5)
    return ratio(garch, _simulate(10**5, 1), 5)


@row("One asset, 10⁵ returns: GMM fit, speed over `arch`'s GARCH(1,1) fit")
def fit_over_garch():
    garch = partial(arch_model(returns(10**5, 1), mean="zero", rescale=False).fit, disp="off")
    return ratio(garch, partial(fm.fit, returns(10**5, 1), n_jobs=1), 5)


@row("The 9,000 fits of the paper's Examples 1 and 2, two threads, U", "≤ 5,000")
def paper_study():
    run = partial(run_examples, None, seed=0, n_jobs=2, progress=False)
    run(replications=1)
    return units(run)


@row("`fastmucogarch demo`, when it first compiles, seconds", "≤ 30")
def demo_first():
    with tempfile.TemporaryDirectory() as empty:
        return _program("demo", NUMBA_CACHE_DIR=empty)


@row("`fastmucogarch demo`, afterwards, seconds", "≤ 2")
def demo():
    return median(_program("demo") for _ in range(7))


@row("`fastmucogarch --help`, seconds")
def usage():
    return median(_program("--help") for _ in range(7))


def main(names):
    if unknown := set(names) - set(ROWS):
        sys.exit(f"There is no row {unknown.pop()}; choose from {', '.join(ROWS)}.")
    print("| Work | Measured | Target |\n|---|---|---|")
    for name in names or ROWS:
        work, target, measure = ROWS[name]
        value = measure()
        shown = format(value, ".2e" if value < 0.01 else ".3g" if value < 999 else ",.0f")
        print(f"| {work} | {shown} | {target} |", flush=True)
    print(f"\nU was {1000 * median(seconds(baselines.unit) for _ in range(21)):.1f} ms.")


if __name__ == "__main__":
    main(sys.argv[1:])
