"""Calls to time, each made ready by a function. Release 0.2.0 can run them too."""

import logging
from functools import partial

import fastmucogarch as fm

from .workloads import EXAMPLE, THETA, N, returns, stocks


def dcc_fit(sample):
    """`pymgarch`'s fit with standard errors; from 20 assets on, by its composite likelihood."""
    from pymgarch import DCC

    logging.disable(logging.WARNING)
    options = {"method": "composite"} if sample.shape[1] >= 20 else {}
    return lambda: DCC().fit(sample, **options)


def _simulation(B):
    return partial(fm.MUCOGARCH(EXAMPLE.A, B, EXAMPLE.C).simulate, N, seed=0, n_jobs=1)


def simulation():
    return _simulation(EXAMPLE.B)


def simulation_complex():
    return _simulation([[-2.4, 0.8], [-0.8, -2.4]])


def simulation_defective():
    return _simulation([[-2.4, 0.8], [0.0, -2.4]])


def criterion():
    objective = fm.GMM(returns(), n_jobs=1).objective
    return lambda: [objective(THETA) for _ in range(5000)]


def fit():
    return partial(fm.fit, returns(), n_jobs=1)


def fit_four():
    return partial(fm.fit, returns(10**5, 4), n_jobs=1)


def fit_five():
    return partial(fm.fit, returns(10**5, 5), n_jobs=1)


def indirect():
    return partial(fm.fit, returns(10**5), method="indirect", n_jobs=1)


def qml_five():
    return partial(fm.fit, stocks(5), method="qml", n_jobs=1)
