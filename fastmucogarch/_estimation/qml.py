"""Quasi-maximum likelihood, on the filter."""

from dataclasses import replace
from itertools import product
from typing import Any, Literal

import numpy as np

from fastmucogarch_kernels.options import Floats

from .._model.noise import DEFAULT_NOISE, Noise, as_noise, with_jump_law
from .._model.parameters import STRUCTURES, parameters
from .._model.process import MUCOGARCH
from .._model.symmetric import unpack
from .._runtime.arguments import one_of, positive
from .._runtime.returns import as_returns
from .._runtime.threads import ordered_map, serial_blas, thread_count
from .._statistics.accumulator import MomentAccumulator
from .._statistics.sample import Sample
from .calibration import Calibrated, doubt_of_fit, doubt_of_returns, note
from .coordinates import CholeskyCoordinates
from .inference import sandwich
from .likelihood import NOISE_NAMES, Likelihood, noise_entries
from .prior import JUMPS_A_STEP, Prior
from .region import as_box, as_theta, edges
from .result import FitResult
from .screening import announce, screen
from .zeros import allow_for_zeros

# A search ends when a Newton step would raise the total log-likelihood by less than this.
TOLERANCE = 1e-6
_JUMPS_A_STEP, _BROWNIAN_SHARE = (1e-3, 20.0), (1e-3, 0.999)  # Bounds on an estimated noise.
_USUAL_SHARE = 0.3


class QML:
    """The quasi-likelihood of returns, scaled to a root mean square of 1, and its maximum."""

    def __init__(
        self,
        returns: Any,
        delta: float,
        noise: Noise,
        structure: str,
        free_noise: bool,
        n_jobs: int | None,
    ) -> None:
        if isinstance(returns, MomentAccumulator):
            raise ValueError("returns is an accumulator, which only GMM can fit; pass the returns.")
        noise = with_jump_law(as_noise(noise), "the quasi-likelihood")
        if free_noise and not noise.sigma_w:
            raise ValueError("estimate_noise needs a noise with sigma_w > 0 to start from.")
        self.data, self.threads = as_returns(returns), thread_count(n_jobs)
        self.nobs, dim = self.data.values.shape
        self.params = params = parameters(dim, one_of("structure", structure, STRUCTURES))
        delta = positive("delta", delta)
        sample = Sample(self.data, 0, self.threads, powers=1)
        self.notes = screen(sample, len(params))
        noise, free_noise, zeros = allow_for_zeros(self.data, noise, delta, free_noise)
        self.notes += zeros
        announce(self.notes)

        covariance = unpack(sample.means[0, : sample.layout.p])
        variance = np.diag(covariance).mean()
        self.returns = as_returns(self.data.values / np.sqrt(variance)).values
        self.typical = covariance / (variance * (noise.sigma_l + noise.sigma_w) * delta)
        #: Multiplies the parameters back to the unit of the input.
        self.units = np.where(params.matrix_of == 2, variance, 1.0)
        # A first state that does not move with θ: the filter's own jumps where 𝓑 turns unstable.
        self.likelihood = Likelihood(params, noise, delta, free_noise, self.typical / 2)
        self.coordinates = CholeskyCoordinates(params, self.typical)
        self.box = as_box(None, params, delta, self.nobs, None)
        if free_noise:
            limits = np.array([np.divide(_JUMPS_A_STEP, delta), _BROWNIAN_SHARE]).T
            self.box = np.hstack([self.box, limits])

    def calibrated(self) -> Calibrated:
        """Return the criterion for forecasting; a free noise starts at its prior's centre."""
        f = self.likelihood
        noise = f.noise_at(np.array([JUMPS_A_STEP / f.delta, _USUAL_SHARE]))
        prior = Prior(self.params, self.typical, noise, f.delta, f.free_noise)
        return Calibrated(self.params, noise, f.delta, f.free_noise, None, prior=prior)

    def start(self, f: Likelihood, given: Any) -> Floats:
        """Return the user's start, or the likeliest of a grid of scalar GARCH-like models.

        For a calibrated fit the user's start only joins the grid: far from the prior's centre lie
        poor local maxima, and models that it rules out.
        """
        identity = np.eye(self.params.dim)
        candidates: list[Floats] = []
        if given is not None:
            candidates.append(as_theta(given, self.params) / self.units)
            if np.linalg.eigvalsh(self.params.matrices(candidates[0])[2])[0] <= 0:
                raise ValueError("start has a C that is not positive definite; raise its diagonal.")
        if given is None or isinstance(f, Calibrated):
            candidates += [
                self.params.theta(
                    np.sqrt(share * decay / (f.noise.sigma_l * f.delta)) * identity,
                    -decay / (2 * f.delta) * identity,
                    (1 - share) * self.typical,
                )
                for decay, share in product((0.01, 0.04, 0.15, 0.5), (0.2, 0.6, 0.9))
            ]
        extra = noise_entries(f.noise)[: 2 * f.free_noise]
        points = [np.append(theta, extra) for theta in candidates]
        head = self.returns[:50_000]
        values = list(ordered_map(lambda point: f.value(point, head), points, self.threads))
        if not np.isfinite(max(values)):
            raise ValueError("The filter overflows at start; pass a start with a smaller A.")
        return points[int(np.argmax(values))]

    def maximise(self, f: Likelihood, theta: Floats, tolerance: float) -> tuple[Floats, bool]:
        """Climb from θ by SLSQP, in rounds that each begin by whitening with the scores."""
        point = self.coordinates.encode(np.clip(theta, *self.box))
        for _ in range(8):
            point, gain, finished = self._climb(f, point, tolerance)
            if finished and gain < 1e3 * tolerance:
                break
        return np.clip(self.coordinates.decode(point), *self.box), finished and gain < 0.01

    def _climb(self, f: Likelihood, origin: Floats, tolerance: float) -> tuple[Floats, float, bool]:
        from scipy.optimize import LinearConstraint, minimize

        n, coordinates, (low, high) = self.nobs, self.coordinates, self.box
        level, gradient, information = f.expansion(coordinates.decode(origin), self.returns)
        if not np.isfinite(level):
            raise ValueError("The filter overflows at start; pass a start with a smaller A.")
        jacobian = coordinates.jacobian(origin)
        curvature = n * (jacobian @ information @ jacobian.T + coordinates.bending(gradient))
        size = np.sqrt(np.diag(curvature)) + 1e-3
        values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
        basis = vectors / np.sqrt(np.maximum(values, 1e-9)) / size[:, None]

        def loss(x: Floats) -> tuple[float, Floats]:
            point = np.clip(origin + basis @ x, low, high)
            value, score, _ = f.scores(coordinates.decode(point), self.returns)
            slope = basis.T @ (coordinates.jacobian(point) @ score)
            return min(n * (level - value), 1e10), -n * slope

        bounded = np.isfinite(low)
        limits = LinearConstraint(basis[bounded], (low - origin)[bounded], (high - origin)[bounded])
        options = {"ftol": tolerance, "maxiter": 40 + 2 * len(origin)}
        found = minimize(
            loss, 0 * origin, jac=True, method="SLSQP", constraints=limits, options=options
        )
        if not found.fun <= 0:
            return origin, 0.0, bool(found.success)
        return np.clip(origin + basis @ found.x, low, high), -found.fun, bool(found.success)

    def score_covariance(self, f: Likelihood, theta: Floats) -> tuple[Floats, Floats]:
        """Return the mean score and its long-run covariance."""
        bandwidth = int(self.nobs ** (1 / 3))
        _, score, second = f.scores(theta, self.returns, bandwidth)
        return score, second - (bandwidth + 1) * np.outer(score, score) * (
            1 - 2 * bandwidth / self.nobs
        )

    def steps(self, information: Floats) -> Floats:
        """Return a step for each parameter that is small beside its standard error."""
        steps = 1e-3 / np.sqrt(self.nobs * np.maximum(np.diag(information), 1e-8))
        if len(steps) > len(self.params):  # The Brownian share must stay below 1.
            steps[-1] = min(steps[-1], (1 - _BROWNIAN_SHARE[1]) / 10)
        return steps

    def model(self, theta: Floats) -> MUCOGARCH:
        """Return the model of the scaled returns."""
        f = self.likelihood
        return MUCOGARCH(*self.params.matrices(theta), noise=f.noise_at(theta), delta=f.delta)

    def result(self, theta: Floats, covariance: Floats, **fields: Any) -> FitResult:
        """Return a result in the unit of the input."""
        q, params = len(self.params), self.params
        found = edges(theta[:q], params, self.box[:, :q], self.typical)
        limits = map(any, np.isclose(theta[q:], self.box[:, q:], rtol=1e-6, atol=0).T)
        found += [
            f"{name} is at its bound" for name, hit in zip(NOISE_NAMES, limits, strict=False) if hit
        ]
        units = np.where(params.with_sign_of(theta[:q]) == theta[:q], 1.0, -1.0) * self.units
        variances = np.diag(covariance)[q:]
        return FitResult(
            model=self.model(np.append(units * theta[:q], theta[q:])),
            structure=params.structure,
            nobs=self.nobs,
            assets=self.data.names,
            _covariance=covariance[:q, :q] * np.outer(units, units),
            _noise_errors=np.sqrt(np.where(variances >= 0, variances, np.nan)),
            _edges=tuple(found),
            _notes=self.notes,
            _data=self.data,
            **fields,
        )


def _estimate(
    problem: QML, start: Any, calibrate: bool | str
) -> tuple[Likelihood, Floats, bool, bool | str]:
    """Return the criterion, its maximum, success, and the `calibrate` that repeats this fit."""
    f, returns, doubt = problem.likelihood, problem.returns, ""
    if calibrate == "always":
        doubt = "calibrate is 'always'"
    elif calibrate:
        doubt = doubt_of_returns(returns, problem.box.shape[1])
    if not doubt:
        theta, _ = problem.maximise(f, problem.start(f, start), 1e3 * TOLERANCE)
        doubt = doubt_of_fit(problem.model(theta), returns, f.y0) if calibrate else ""
    if not doubt:
        f = replace(f, y0=None)
        return f, *problem.maximise(f, theta, TOLERANCE), bool(calibrate)
    f = problem.calibrated()
    problem.notes += (note(doubt),)
    return f, *problem.maximise(f, problem.start(f, start), 10 * TOLERANCE), "always"


@serial_blas
def fit_qml(
    returns: Any,
    *,
    delta: float = 0.1,
    noise: Noise | None = None,
    structure: str = "symmetric",
    estimate_noise: bool | None = None,
    calibrate: bool | Literal["always"] | None = None,
    start: Any = None,
    n_jobs: int | None = None,
) -> FitResult:
    """Maximise the filter's quasi-likelihood; see `fit`."""
    free_noise = noise is None if estimate_noise is None else bool(estimate_noise)
    if isinstance(calibrate, str) and calibrate != "always":
        raise ValueError(f"calibrate is {calibrate!r}; pass True, False or 'always'.")
    problem = QML(
        returns, delta, DEFAULT_NOISE if noise is None else noise, structure, free_noise, n_jobs
    )
    f, theta, converged, setting = _estimate(
        problem, start, free_noise if calibrate is None else calibrate
    )
    score, meat = problem.score_covariance(f, theta)
    steps = problem.steps(f.expansion(theta, problem.returns)[2])
    shifted = ordered_map(
        lambda x: f.scores(x, problem.returns)[1], theta + np.diag(steps), problem.threads
    )
    hessian = (np.array(list(shifted)) - score) / steps[:, None]
    covariance = sandwich((hessian + hessian.T) / 2, meat) / problem.nobs
    options = {"estimate_noise": f.free_noise, "calibrate": setting}
    result = problem.result(
        theta, covariance, method="qml", objective=np.nan, converged=converged, _options=options
    )
    reported = np.append(result._theta, theta[len(problem.params) :])
    own = replace(problem.likelihood, y0=None)
    return replace(result, objective=-own.value(reported, problem.data.values))
