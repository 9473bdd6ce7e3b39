"""Time and peak memory over n, d and the lags, on one thread unless stated."""

import warnings

import fastmucogarch as fm

from . import workloads
from .rows import ROWS
from .rows.table import SPEED

warnings.simplefilter("ignore", fm.ModelWarning)


class Compiled:
    """Compiles in a process of its own, so that the compiler's memory counts in no peak."""

    def setup_cache(self):
        for d in (1, 2, 3, 5, 10):
            small = workloads.model(d)
            small.filter(small.simulate(100, seed=0).returns)
            small.moments()
        for d in (1, 2):
            fm.fit(workloads.returns(1000, d))
        workloads.streamed_fit(1000)
        workloads.with_lanes(workloads.EXAMPLE)

    repeat, number, rounds = (1, 3, 3.0), 1, 1


class Simulation(Compiled):
    params = ([10**5, 10**6, 10**7], [1, 2, 5, 10])
    param_names = ["n", "d"]

    def setup(self, n, d):
        self.model = workloads.with_lanes(workloads.model(d))

    def time_exact(self, n, d):
        self.model.simulate(n, seed=0, n_jobs=1)

    def time_euler(self, n, d):
        self.model.simulate(n, seed=0, scheme="euler", n_jobs=1)

    def time_two_threads(self, n, d):
        self.model.simulate(n, seed=0, n_jobs=2)


class ComponentSimulation(Simulation):
    params = ([10**5, 10**6], [2, 5, 10])

    def setup(self, n, d):
        self.model = workloads.with_lanes(workloads.usual_components(d))


class Statistics(Compiled):
    params = ([10**5, 10**6], [1, 2, 3], [2, 10])
    param_names = ["n", "d", "lags"]

    def setup(self, n, d, lags):
        self.returns = workloads.returns(n, d)
        fm.long_run_covariance(self.returns[:100], lags=lags)

    def time_sample_moments(self, n, d, lags):
        fm.sample_moments(self.returns, lags=lags, n_jobs=1)

    def time_long_run_covariance(self, n, d, lags):
        fm.long_run_covariance(self.returns, lags=lags, bandwidth=10, n_jobs=1)

    def peakmem_long_run_covariance(self, n, d, lags):
        fm.long_run_covariance(self.returns, lags=lags, bandwidth=10, n_jobs=1)

    def peakmem_setup_alone(self, n, d, lags):
        """What to subtract from the peak above."""


class Model(Compiled):
    params = [1, 2, 3, 5, 10]
    param_names = ["d"]

    def setup(self, d):
        self.model, self.returns = workloads.model(d), workloads.returns(10**5, d)
        self.model.moments()
        self.model.filter(self.returns[:10])

    def time_moments(self, d):
        self.model.moments()

    def time_filter(self, d):
        self.model.filter(self.returns)


class Criterion:
    """1,000 evaluations of the GMM criterion or of its derivatives; 10 for ten assets."""

    params, param_names = [1, 2, 3, 5, 10], ["d"]
    repeat, number, rounds, warmup_time = (1, 5, 5.0), 1, 1, 0

    def setup(self, d):
        self.gmm = workloads.criterion_of(workloads.returns(10**4, d))
        self.points = workloads.thetas(10 if d == 10 else 1000, d)
        for call in (self.gmm.objective, self.gmm.jacobian):
            call(self.points[0])
        self.gmm.objective(self.points)

    def time_objective(self, d):
        for theta in self.points:
            self.gmm.objective(theta)

    def time_gradient(self, d):
        for theta in self.points:
            self.gmm.gradient(theta)

    def time_jacobian(self, d):
        for theta in self.points:
            self.gmm.jacobian(theta)

    def time_objective_in_a_batch(self, d):
        self.gmm.objective(self.points)

    def time_gradient_in_a_batch(self, d):
        self.gmm.gradient(self.points)


class Fit(Compiled):
    params = [[(d, "symmetric") for d in (1, 2, 3, 5, 8, 10)] + [(10, "diagonal"), (10, "full")]]
    param_names = ["d and structure"]
    warmup_time = 0

    def setup(self, case):
        d, self.structure = case
        self.returns = workloads.returns(workloads.N, d, self.structure == "diagonal")
        fm.fit(workloads.returns(1000, 2 if d == 2 else 1))

    def time_noise_given(self, case):
        fm.fit(self.returns, structure=self.structure, noise=workloads.EXAMPLE.noise, n_jobs=1)

    def time_noise_estimated(self, case):
        fm.fit(self.returns, structure=self.structure, n_jobs=1)


class Components:
    params, param_names = [2, 5, 20], ["d"]
    repeat, number, rounds, warmup_time = (1, 5, 10.0), 1, 1, 0

    def setup(self, d):
        self.returns = workloads.stocks(d)
        self.model = fm.fit(self.returns[:300], method="components").model

    def time_fit(self, d):
        fm.fit(self.returns, method="components", n_jobs=1)

    def time_filter(self, d):
        self.model.filter(self.returns)


class Stream(Compiled):
    """Simulate, accumulate and fit, on all cores."""

    params = [10**5, 10**6, 10**7, 10**8]
    param_names = ["n"]
    repeat, rounds, warmup_time = 1, 1, 0

    def setup(self, n):
        workloads.streamed_fit(1000)

    def time_streamed_fit(self, n):
        workloads.streamed_fit(n)

    def peakmem_streamed_fit(self, n):
        workloads.streamed_fit(n)

    def time_accumulate(self, n):
        workloads.EXAMPLE.accumulate(n, seed=0)

    def peakmem_accumulate(self, n):
        workloads.EXAMPLE.accumulate(n, seed=0)


class Ratios:
    """The rows of docs/performance.md, with speeds inverted: to asv, a rise is a regression."""

    params = list(ROWS)
    param_names = ["row"]
    unit = "see the row's table"

    def track_row(self, name):
        value = ROWS[name].measure()
        return 1 / value if ROWS[name].table == SPEED else value
