"""The paper's model: simulation, statistics and estimators."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from arch import arch_model
from arch.covariance.kernel import Bartlett

import fastmucogarch as fm
from fastmucogarch._cli.paper import run_examples

from .. import baselines, jobs
from ..timing import ratio, units
from ..workloads import EXAMPLE, THETA, N, market_returns, model, returns, stocks, thetas
from .table import row


def _qml_over_dcc(sample, rounds=5):
    x = sample / sample.std(axis=0)
    return ratio(partial(fm.fit, x, method="qml", n_jobs=1), jobs.dcc_fit(x), rounds)


def _simulate(n=N, d=2, **options):
    return partial(model(d).simulate, n, **{"seed": 0, "n_jobs": 1, **options})


def _long_run(bandwidth):
    return partial(fm.long_run_covariance, returns(), bandwidth=bandwidth, n_jobs=1)


@row("Simulation, exact scheme, U")
def simulation():
    return ratio(_simulate(), rounds=101)


@row("Simulation, speed on two threads over one")
def two_threads():
    return ratio(_simulate(), _simulate(n_jobs=2), 101)


@row("Simulation on two threads, speed over that of two unrelated ones side by side")
def two_threads_over_unrelated():
    alone = _simulate()
    with ThreadPoolExecutor(2) as pool:

        def side_by_side():
            for job in [pool.submit(alone), pool.submit(alone)]:
                job.result()

        return ratio(side_by_side, _simulate(n_jobs=2), 101) / 2


@row("Simulation, Euler with 10 substeps, U")
def euler():
    return ratio(_simulate(scheme="euler"))


@row("Simulation, B with complex eigenvalues, U")
def simulation_complex():
    return ratio(jobs.simulation_complex())


@row("Simulation, B defective, U")
def simulation_defective():
    return ratio(jobs.simulation_defective())


@row("Simulation, time of a variance gamma jump over a compound Poisson one's")
def variance_gamma_jump():
    gamma = fm.VarianceGamma(1.0, 0.25, 1.0)
    rate = gamma._jumps(1.0).rate
    models = [
        fm.MUCOGARCH(EXAMPLE.A, EXAMPLE.B, EXAMPLE.C, noise=noise)
        for noise in (gamma, fm.CompoundPoisson(rate, 1 / rate, 1.0))
    ]
    return ratio(*(partial(each.simulate, 10**5, seed=0, n_jobs=1) for each in models))


@row("Simulation, speed over NumPy's")
def simulation_over_numpy():
    return ratio(partial(baselines.simulate, EXAMPLE, N), _simulate(), 3)


@row("Sample moments, U")
def sample_moments():
    return ratio(partial(fm.sample_moments, returns(), n_jobs=1), rounds=101)


@row("Sample moments, speed over NumPy's")
def sample_moments_over_numpy():
    return ratio(
        partial(baselines.sample_moments, returns(), 10),
        partial(fm.sample_moments, returns(), n_jobs=1),
    )


@row("Σ̂, bandwidth 10, U")
def long_run():
    return ratio(_long_run(10), rounds=9)


@row("Σ̂, bandwidth 10, speed over `arch`'s, both from the returns")
def long_run_over_arch():
    rows = partial(baselines.moment_rows, returns(), 10)
    return ratio(lambda: Bartlett(rows(), bandwidth=10).cov, _long_run(10), 3)


@row("The same, with the rows D_t made for `arch` in advance")
def long_run_over_arch_alone():
    rows = baselines.moment_rows(returns(), 10)
    return ratio(lambda: Bartlett(rows, bandwidth=10).cov, _long_run(10), 3)


@row("Σ̂, time at bandwidth 100 over that at 10")
def long_run_bandwidth():
    return ratio(_long_run(100), _long_run(10), 9)


@row("Criterion, one θ, U")
def criterion():
    objective = fm.GMM(returns(), n_jobs=1).objective
    return ratio(lambda: [objective(THETA) for _ in range(5000)], rounds=51) / 5000


@row("Criterion, per θ in a batch, U")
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


@row("GMM fit with no start, and standard errors, U")
def fit():
    return ratio(partial(fm.fit, returns(), n_jobs=1))


@row("GMM fit of 10⁵ returns of four assets, U")
def fit_four():
    return ratio(jobs.fit_four(), rounds=7)


@row("GMM fit of 10⁵ returns of five assets, U")
def fit_five():
    return ratio(jobs.fit_five(), rounds=7)


@row("Filter, U")
def filtering():
    return ratio(partial(EXAMPLE.filter, returns()))


@row("QML fit of 15,997 returns, time over `pymgarch`'s DCC fit")
def qml():
    return _qml_over_dcc(returns(15_997))


@row("The same with shrinkage, as for real prices")
def qml_calibrated():
    return _qml_over_dcc(market_returns())


@row("QML fit of five stocks, time over DCC's")
def qml_five():
    return _qml_over_dcc(stocks(5), 3)


@row("Indirect fit of 10⁵ returns, U")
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


@row("The 9,000 fits of the paper's Examples 1 and 2, two threads, U")
def paper_study():
    run = partial(run_examples, None, seed=0, n_jobs=2, progress=False)
    run(replications=1)
    return units(run)
