"""The paper's model: simulation, statistics and estimators."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import fastmucogarch as fm
from fastmucogarch._cli.paper import run_examples

from .. import baselines, jobs
from ..timing import ratio, units
from ..workloads import (
    EXAMPLE,
    THETA,
    N,
    market_returns,
    model,
    returns,
    stocks,
    thetas,
    with_lanes,
)
from .table import SPEED, TIME, row


def _qml_over_dcc(sample, rounds=5):
    x = sample / sample.std(axis=0)
    return ratio(jobs.dcc_fit(x), partial(fm.fit, x, method="qml", n_jobs=1), rounds)


def _simulate(n=N, d=2, **options):
    return partial(with_lanes(model(d)).simulate, n, **{"seed": 0, "n_jobs": 1, **options})


def _long_run(bandwidth):
    return partial(fm.long_run_covariance, returns(), bandwidth=bandwidth, n_jobs=1)


@row(TIME, "Simulation, exact scheme")
def simulation():
    return ratio(_simulate(), rounds=101)


@row(SPEED, "Simulation on two threads, against one")
def two_threads():
    return ratio(_simulate(), _simulate(n_jobs=2), 101)


@row(SPEED, "Simulation on two threads, against two unrelated ones side by side")
def two_threads_over_unrelated():
    alone = _simulate()
    with ThreadPoolExecutor(2) as pool:

        def side_by_side():
            for job in [pool.submit(alone), pool.submit(alone)]:
                job.result()

        return ratio(side_by_side, _simulate(n_jobs=2), 101) / 2


@row(TIME, "Simulation, Euler with 10 substeps")
def euler():
    return ratio(_simulate(scheme="euler"))


@row(TIME, "Simulation, B with complex eigenvalues")
def simulation_complex():
    return ratio(jobs.simulation_complex())


@row(TIME, "Simulation, B defective")
def simulation_defective():
    return ratio(jobs.simulation_defective())


@row(TIME, "Simulation, time of a variance gamma jump over a compound Poisson one's")
def variance_gamma_jump():
    gamma = fm.VarianceGamma(1.0, 0.25, 1.0)
    rate = gamma._jumps(1.0).rate
    models = [
        fm.MUCOGARCH(EXAMPLE.A, EXAMPLE.B, EXAMPLE.C, noise=noise)
        for noise in (gamma, fm.CompoundPoisson(rate, 1 / rate, 1.0))
    ]
    return ratio(*(partial(each.simulate, 10**5, seed=0, n_jobs=1) for each in models))


@row(SPEED, "Simulation, against NumPy")
def simulation_over_numpy():
    return ratio(partial(baselines.simulate, EXAMPLE, N), _simulate(), 3)


@row(TIME, "Sample moments")
def sample_moments():
    return ratio(partial(fm.sample_moments, returns(), n_jobs=1), rounds=101)


@row(SPEED, "Sample moments, against NumPy")
def sample_moments_over_numpy():
    return ratio(
        partial(baselines.sample_moments, returns(), 10),
        partial(fm.sample_moments, returns(), n_jobs=1),
    )


@row(TIME, "Σ̂, bandwidth 10")
def long_run():
    return ratio(_long_run(10), rounds=9)


@row(SPEED, "Σ̂, bandwidth 10, against `arch`, both from the returns")
def long_run_over_arch():
    rows = partial(baselines.moment_rows, returns(), 10)
    return ratio(lambda: baselines.arch_long_run(rows()), _long_run(10), 3)


@row(SPEED, "Σ̂, against `arch` with the rows D_t made for it in advance")
def long_run_over_arch_alone():
    rows = baselines.moment_rows(returns(), 10)
    return ratio(lambda: baselines.arch_long_run(rows), _long_run(10), 3)


@row(TIME, "Σ̂, time at bandwidth 100 over that at 10")
def long_run_bandwidth():
    return ratio(_long_run(100), _long_run(10), 9)


@row(TIME, "Criterion, one θ")
def criterion():
    objective = fm.GMM(returns(), n_jobs=1).objective
    return ratio(lambda: [objective(THETA) for _ in range(5000)], rounds=51) / 5000


@row(TIME, "Criterion, per θ in a batch")
def criterion_batch():
    return ratio(partial(fm.GMM(returns(), n_jobs=1).objective, thetas(20_000))) / 20_000


@row(SPEED, "Criterion, one θ, against dense NumPy and SciPy")
def criterion_over_numpy():
    target = fm.sample_moments(returns()).full_vector
    dense = baselines.DenseCriterion(target, EXAMPLE.noise, EXAMPLE.delta, 2, 10)
    objective, matrices = fm.GMM(returns(), n_jobs=1).objective, (EXAMPLE.A, EXAMPLE.B, EXAMPLE.C)
    return ratio(
        lambda: [dense(*matrices) for _ in range(200)],
        lambda: [objective(THETA) for _ in range(200)],
    )


@row(TIME, "GMM fit with no start, and standard errors")
def fit():
    return ratio(partial(fm.fit, returns(), n_jobs=1))


@row(TIME, "GMM fit of 10⁵ returns of four assets")
def fit_four():
    return ratio(jobs.fit_four(), rounds=7)


@row(TIME, "GMM fit of 10⁵ returns of five assets")
def fit_five():
    return ratio(jobs.fit_five(), rounds=7)


@row(TIME, "Filter")
def filtering():
    return ratio(partial(EXAMPLE.filter, returns()))


@row(SPEED, "QML fit of 15,997 returns, against DCC")
def qml():
    return _qml_over_dcc(returns(15_997))


@row(SPEED, "QML fit with shrinkage, as for real prices, against DCC")
def qml_calibrated():
    return _qml_over_dcc(market_returns())


@row(SPEED, "QML fit of five stocks, against DCC")
def qml_five():
    return _qml_over_dcc(stocks(5), 3)


@row(TIME, "Indirect fit of 10⁵ returns")
def indirect():
    return ratio(partial(fm.fit, returns(10**5), method="indirect", n_jobs=1), rounds=3)


@row(SPEED, "One asset, 10⁵ returns: simulation, against `arch`'s GARCH(1,1)")
def simulation_over_garch():
    garch = partial(baselines.arch_garch().simulate, [0.02, 0.1, 0.8], 10**5)
    return ratio(garch, _simulate(10**5, 1), 5)


@row(SPEED, "One asset, 10⁵ returns: GMM fit, against `arch`'s GARCH(1,1) fit")
def fit_over_garch():
    garch = partial(baselines.arch_garch(returns(10**5, 1)).fit, disp="off")
    return ratio(garch, partial(fm.fit, returns(10**5, 1), n_jobs=1), 5)


@row(TIME, "The 9,000 fits of the paper's Examples 1 and 2, two threads")
def paper_study():
    run = partial(run_examples, None, seed=0, n_jobs=2, progress=False)
    run(replications=1)
    return units(run)
