"""Accuracy, tracked beside speed: errors against the baselines, and the estimators' precision."""

import math

import numpy as np

import fastmucogarch as fm

from . import baselines
from .workloads import EXAMPLE, THETA, criterion_of, returns


def _error(actual, expected):
    return float(np.abs(actual - expected).max() / np.abs(expected).max())


class RelativeError:
    unit = "of the largest entry"

    def track_criterion(self):
        target = fm.sample_moments(returns()).full_vector
        dense = baselines.DenseCriterion(target, EXAMPLE.noise, EXAMPLE.delta, 2, 10)
        gmm = criterion_of(returns(), weighting="identity", scale=1)
        return _error(gmm.objective(THETA), dense(EXAMPLE.A, EXAMPLE.B, EXAMPLE.C))

    def track_long_run_covariance(self):
        x = returns(10**5)
        expected = baselines.arch_long_run(baselines.moment_rows(x, 10))
        return _error(fm.long_run_covariance(x, bandwidth=10), expected)

    def track_sums(self, n=10**8):
        """The accumulator's second and fourth moments, against sums in extended precision."""
        accumulator, sums = fm.MomentAccumulator(2, lags=0), []
        for chunk in EXAMPLE.simulate_chunks(n, seed=0):
            accumulator.update(chunk.returns)
            rows = baselines.moment_rows(chunk.returns, 0).T.astype(np.longdouble, order="C")
            sums.append(rows.sum(axis=1))
        expected = np.array([math.fsum(column) / n for column in np.transpose(sums)])
        return _error(accumulator.sample_moments().vector, expected)

    def track_baseline_simulation(self):
        """The baseline's covariance, which is off by Monte Carlo error alone."""
        simulated = baselines.simulate(EXAMPLE, 10**6)
        return _error(np.cov(simulated.T), EXAMPLE.moments().covariance)


class Calibration:
    """Example 1, with the defaults."""

    unit, timeout = "share", 3600

    def track_j_test_rejections_at_5_percent(self):
        samples = (EXAMPLE.simulate(10**5, seed=seed).returns for seed in range(500))
        return float(np.mean([fm.fit(x).j_test().pvalue < 0.05 for x in samples]))

    def track_lowest_coverage(self):
        study = fm.study(EXAMPLE, sizes=10**5, seed=0, progress=False)
        return float(study.coverage.min(axis=None))

    def track_losses_past_the_1_percent_value_at_risk(self, periods=40_000):
        x, passed = returns(periods + 100), 0
        filtered = EXAMPLE.filter(x[:100])
        for t in range(100, len(x)):
            risk = filtered.forecast(1).risk(n_paths=5000, seed=t, n_jobs=1)
            passed += -x[t].mean() > risk.value_at_risk
            filtered = filtered.update(x[t : t + 1])
        return passed / periods
