"""The paper's model: simulation, statistics and estimators."""

from functools import partial

import fastmucogarch as fm
from fastmucogarch._cli.paper import run_examples

from .. import baselines, jobs
from ..timing import ratio, seconds, typical
from ..workloads import EXAMPLE, THETA, N, criterion_of, model, returns, thetas, with_lanes
from .table import SECONDS, SPEED, row


def _simulate(n=N, d=2):
    return partial(with_lanes(model(d)).simulate, n, seed=0, n_jobs=1)


@row(SECONDS, "Simulation")
def simulation():
    return typical(_simulate(), 101)


@row(SECONDS, "Simulation of ten assets")
def simulation_ten():
    return typical(_simulate(d=10), 7)


@row(SECONDS, "`accumulate`, 10⁸ returns")
def accumulate():
    return 10 * typical(jobs.accumulate(), 7)


@row(SECONDS, "Sample moments")
def sample_moments():
    return typical(partial(fm.sample_moments, returns(), n_jobs=1), 101)


@row(SECONDS, "GMM criterion, a million values, one by one")
def criterion():
    return typical(jobs.criterion()) * N / 5000


@row(SECONDS, "The same, in batches")
def criterion_batch():
    return typical(partial(criterion_of(returns()).objective, thetas(20_000))) * N / 20_000


@row(SECONDS, "GMM criterion of ten assets, one value")
def criterion_ten():
    return typical(jobs.criterion_ten(), 7) / 3


@row(SECONDS, "GMM fit, with the noise given")
def fit():
    return typical(jobs.fit())


@row(SECONDS, "GMM fit, with the noise estimated")
def fit_with_noise():
    return typical(jobs.fit_with_noise())


@row(SECONDS, "GMM fit of five assets, with the noise given")
def fit_five():
    return typical(jobs.fit_five(), 5)


@row(SECONDS, "GMM fit of ten assets, with the noise given")
def fit_ten():
    return typical(jobs.fit_ten(), 1)


@row(SECONDS, "Filter")
def filtering():
    return typical(partial(EXAMPLE.filter, returns()))


@row(SECONDS, "Indirect fit of 10⁵ returns, with the noise given")
def indirect():
    return typical(jobs.indirect(), 3)


@row(SECONDS, "The 9,000 fits of the paper's Examples 1 and 2, two threads")
def paper_study():
    run = partial(run_examples, None, seed=0, n_jobs=2, progress=False)
    run(replications=1)
    return seconds(run)


@row(SPEED, "Simulation, against NumPy's drawing of as many normals")
def simulation_over_normals():
    return ratio(baselines.normals, _simulate(), 101)


@row(SPEED, "Simulation, against the same scheme in NumPy")
def simulation_over_numpy():
    return ratio(partial(baselines.simulate, EXAMPLE, N), _simulate(), 3)


@row(SPEED, "Sample moments, against NumPy")
def sample_moments_over_numpy():
    ours = partial(fm.sample_moments, returns(), n_jobs=1)
    return ratio(partial(baselines.sample_moments, returns(), 10), ours)


@row(SPEED, "Σ̂ at bandwidth 10, against `arch`")
def long_run_over_arch():
    rows = baselines.moment_rows(returns(), 10)
    ours = partial(fm.long_run_covariance, returns(), bandwidth=10, n_jobs=1)
    return ratio(lambda: baselines.arch_long_run(rows), ours, 3)


@row(SPEED, "GMM criterion, against dense NumPy and SciPy")
def criterion_over_numpy():
    target = fm.sample_moments(returns()).full_vector
    dense = baselines.DenseCriterion(target, EXAMPLE.noise, EXAMPLE.delta, 2, 10)
    objective, matrices = criterion_of(returns()).objective, (EXAMPLE.A, EXAMPLE.B, EXAMPLE.C)
    return ratio(
        lambda: [dense(*matrices) for _ in range(200)],
        lambda: [objective(THETA) for _ in range(200)],
    )


@row(SPEED, "QML fit of 15,997 returns, against DCC")
def qml():
    x = returns(15_997) / returns(15_997).std(axis=0)
    return ratio(jobs.dcc_fit(x), partial(fm.fit, x, method="qml", n_jobs=1), 5)


@row(SPEED, "One asset, 10⁵ returns: simulation, against `arch`'s GARCH(1,1)")
def simulation_over_garch():
    garch = partial(baselines.arch_garch().simulate, [0.02, 0.1, 0.8], 10**5)
    return ratio(garch, _simulate(10**5, 1), 5)


@row(SPEED, "One asset, 10⁵ returns: the default GMM fit, against `arch`'s GARCH(1,1) fit")
def fit_over_garch():
    garch = partial(baselines.arch_garch(returns(10**5, 1)).fit, disp="off")
    return ratio(garch, partial(fm.fit, returns(10**5, 1), n_jobs=1), 5)
