"""Calls to time, each made ready by a function. The last release can run them too."""

import logging
from functools import partial

import fastmucogarch as fm

from .workloads import (
    EXAMPLE,
    THETA,
    N,
    criterion_of,
    model,
    returns,
    stocks,
    thetas,
    usual_components,
    with_lanes,
)


def dcc_fit(sample):
    """`pymgarch`'s fit with standard errors; from 20 assets on, by its composite likelihood."""
    from pymgarch import DCC

    logging.disable(logging.WARNING)
    options = {"method": "composite"} if sample.shape[1] >= 20 else {}
    return lambda: DCC().fit(sample, **options)


def _path(simulated, n_jobs=1):
    return partial(with_lanes(simulated).simulate, N, seed=0, n_jobs=n_jobs)


def _simulation(B):
    return _path(fm.MUCOGARCH(EXAMPLE.A, B, EXAMPLE.C))


def simulation():
    return _simulation(EXAMPLE.B)


def simulation_complex():
    return _simulation([[-2.4, 0.8], [-0.8, -2.4]])


def simulation_defective():
    return _simulation([[-2.4, 0.8], [0.0, -2.4]])


def simulation_five():
    return _path(model(5))


def simulation_ten():
    return _path(model(10))


def simulation_components():
    return _path(usual_components(2))


def simulation_components_five():
    return _path(usual_components(5))


def simulation_components_five_two_threads():
    return _path(usual_components(5), n_jobs=2)


def simulation_short():
    return lambda: [EXAMPLE.simulate(1000, seed=seed, n_jobs=1) for seed in range(200)]


def simulation_slow_two_threads():
    """A model that takes about 500,000 steps to forget, so that no segment pays."""
    slow = fm.ComponentCOGARCH([[1.0, 0.4], [0.4, 1.0]], fm.Component(0.002, outer=0.5))
    return partial(slow.simulate, N, seed=0, n_jobs=2)


def criterion():
    objective = criterion_of(returns()).objective
    return lambda: [objective(THETA) for _ in range(5000)]


def criterion_ten():
    objective, points = criterion_of(returns(10**4, 10)).objective, list(thetas(3, 10))
    return lambda: [objective(theta) for theta in points]


def _gradients(d, count):
    gradient, points = criterion_of(returns(10**4, d)).gradient, list(thetas(count, d))
    return lambda: [gradient(theta) for theta in points]


def _batch(d, count):
    return partial(criterion_of(returns(10**5, d)).objective, thetas(count, d))


gradient_two = partial(_gradients, 2, 2000)
gradient_three = partial(_gradients, 3, 200)
gradient_five = partial(_gradients, 5, 20)
gradient_ten = partial(_gradients, 10, 3)
batch_two = partial(_batch, 2, 20_000)
batch_three = partial(_batch, 3, 2000)
batch_five = partial(_batch, 5, 1000)


def paper_study():
    """The three studies of the paper, with 10 of its 500 replications."""
    study = partial(fm.study, replications=10, scheme="euler", seed=0, n_jobs=1, progress=False)
    one_step = {"1 step": {"weighting": "identity", "scale": 1}}
    weightings = one_step | {
        "basicCOV": {"weighting": "basic"},
        "fullCOV": {"weighting": "truncated", "bandwidth": 10},
        "diagCOV": {"weighting": "diagonal"},
    }

    def run():
        for example in (fm.presets.example1(), fm.presets.example2()):
            study(example, sizes=(10**3, 10**4, 10**5), lags=(2, 5, 10), estimators=one_step)
        study(fm.presets.sap_siemens(), sizes=12_135, lags=15, estimators=weightings)

    return run


def accumulate():
    return partial(with_lanes(EXAMPLE).accumulate, 10**7, seed=0, n_jobs=1)


def _fit(d):
    return partial(fm.fit, returns(N, d), noise=EXAMPLE.noise, n_jobs=1)


fit = partial(_fit, 2)
fit_five = partial(_fit, 5)
fit_eight = partial(_fit, 8)
fit_ten = partial(_fit, 10)


def fit_with_noise():
    return partial(fm.fit, returns(), n_jobs=1)


def indirect():
    return partial(fm.fit, returns(10**5), method="indirect", noise=EXAMPLE.noise, n_jobs=1)


def qml_five():
    return partial(fm.fit, stocks(5), method="qml", n_jobs=1)
