"""The GMM criterion, for those who call it themselves."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
from numba import typeof
from numpy.typing import ArrayLike

from fastmucogarch_kernels.gmm import criterion as kernels
from fastmucogarch_kernels.mucogarch.moments_variance import FEWEST_ITERATED
from fastmucogarch_kernels.options import Floats

from .._core.arguments import finite_array, real_array, require_memory
from .._core.messages import indicator, warn
from .._core.options import Options, checked_options, estimates_noise, shows_options
from .._engine.estimators.fit import judged
from .._engine.estimators.gmm import Solution, estimate_at, solve
from .._engine.estimators.gmm_criterion import Problem, prepare
from .._engine.noise import Noise
from .fit import fitted_data, screened, with_own_options
from .lookup import public_model
from .models import MUCOGARCH
from .result import FitResult, verified

_FLOAT = np.dtype(float)
_UNREAD = np.empty((1, 1))

# When a batch runs with several θ side by side in vector lanes. The rule looks only at the calls
# made so far, not at the cache of compiled code, so a program gives the same last digits each time.
_FEWEST_IN_LANES = 3  # With fewer, the empty lanes cost more than they save.
_POINTS_BEFORE_LANES = 1000  # A judgement: fewer do not repay the seconds that compiling takes.


class GMM:
    """The criterion Q(θ) = (k̂ − k(θ))' W (k̂ − k(θ)) on the distinct moments, and its minimiser.

    θ is A row by row, then the free entries of B and the upper triangle of C, row by row. It is in
    the unit of the returns. The noise is held fixed, at `noise`.

    Parameters
    ----------
    returns : array_like, DataFrame or MomentAccumulator
        Shape (n, d), or (n,) for one asset.
    **options
        As in `fit`.

    Examples
    --------
    >>> gmm = fm.GMM(fm.presets.example1().simulate(50_000, seed=0).returns)
    >>> theta = gmm.fit().params.to_numpy()
    >>> gmm.objective(theta) < gmm.objective(1.01 * theta)
    True
    >>> gmm.jacobian(theta).shape
    (98, 10)
    """

    @shows_options("gmm")
    def __init__(self, returns: Any, **options: Unpack[Options]) -> None:
        self._options = checked_options("gmm", with_own_options(returns, options))
        self._data, usable, notes = fitted_data(returns, "gmm")
        prepared = prepare(usable, self._options)
        self._prepared = replace(prepared, notes=(*notes, *prepared.notes))
        self._shape = (len(self.param_names),)
        self._points_in_batches = 0
        warn(self._prepared.notes)

    @cached_property
    def _solution(self) -> Solution:
        return self._solve(self._options)

    @cached_property
    def _problem(self) -> Problem:
        """The criterion at `noise`."""
        return self._solution.problem if estimates_noise(self._options) else self._prepared

    @property
    def noise(self) -> Noise:
        """The noise that was given, or else the one that `fit` estimates, on first use."""
        return self._problem.moments.noise

    @property
    def param_names(self) -> tuple[str, ...]:
        """The labels of the entries of θ."""
        return self._prepared.moments.params.names

    @property
    def weight_matrix(self) -> Floats:
        """W, shape (m, m), for the moments as `sample_moments(...).vector` has them."""
        size = len(self._prepared.target)
        require_memory(size**2, f"The weight matrix of {size:,} moments", "Use residuals()")
        return self._prepared.weight.matrix

    @cached_property
    def _compiled(self) -> Callable[..., float]:
        """(θ, out) ↦ Q. Called directly, the kernel need not work out its arguments' types."""
        arguments = self._problem.arguments
        kernel: Any = kernels.criterion
        kinds = tuple(map(typeof, (*arguments, np.empty(self._shape), _UNREAD)))
        return partial(kernel.compile(kinds), *arguments)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def objective(self, theta: ArrayLike) -> Any:
        """Return Q at θ of shape (q,), or at each row of (k, q); inf where θ is not admissible.

        θ is admissible if C is positive definite and the returns have a finite fourth moment.
        """
        # Called millions of times, so the usual case takes no detour.
        if type(theta) is np.ndarray and theta.dtype is _FLOAT and theta.shape == self._shape:
            return self._compiled(theta if theta.flags.carray else theta.copy(), _UNREAD)
        out = self._evaluate(theta, 1)
        return out.item() if out.ndim == 1 else out[:, 0]

    def gradient(self, theta: ArrayLike) -> Floats:
        """Return the analytic gradient of Q, in the shape of θ; inf where θ is not admissible."""
        return self._evaluate(theta, 1 + self._shape[0])[..., 1:]

    def residuals(self, theta: ArrayLike) -> Floats:
        """Return the weighted gaps R (k̂ − k(θ)), with R'R = W; inf where θ is not admissible.

        Their squares sum to `objective`. There is one for each moment, unless a full W is
        singular: then one for each direction that has weight. θ of shape (k, q) gives k rows.
        """
        return self._residuals(self._points(theta), 0)[..., 0, :]

    def jacobian(self, theta: ArrayLike) -> Floats:
        """Return the analytic derivatives of `residuals`: a row for each, a column for each of θ.

        They are inf where θ is not admissible. θ of shape (k, q) gives k such matrices.
        """
        return self._residuals(self._points(theta), self._shape[0])[..., 1:, :].swapaxes(-1, -2)

    def _residuals(self, points: Floats, rows: int) -> Floats:
        if points.ndim == 1:
            return self._problem.residuals(points, rows)
        stacked = [self._problem.residuals(point, rows) for point in points]
        return np.reshape(stacked, (len(points), rows + 1, self._problem.weight.count))

    def _evaluate(self, theta: ArrayLike, columns: int) -> Floats:
        points = self._points(theta)
        if points.ndim == 1:
            out = np.empty((1, columns))
            self._compiled(points, out)
            return out[0]
        dim = self._problem.moments.params.dim
        suits = len(points) >= _FEWEST_IN_LANES and dim < FEWEST_ITERATED  # Lanes hold 𝓒 in full.
        if suits:
            self._points_in_batches += len(points)
        in_lanes = suits and self._points_in_batches >= _POINTS_BEFORE_LANES
        return self._problem.evaluate(points, columns, in_lanes)

    def _points(self, theta: ArrayLike) -> Floats:
        """Return a checked copy of one θ, or of a batch."""
        points = real_array("theta", theta).copy()
        if self._shape not in (points.shape, points.shape[1:]):
            (q,) = self._shape
            raise ValueError(
                f"theta has shape {points.shape}; pass ({q},) or (k, {q}), in the order "
                f"{', '.join(self.param_names)}."
            )
        return points

    def fit(
        self,
        *,
        start: MUCOGARCH | ArrayLike | None = None,
        bounds: Any = None,
        max_iterations: int | None = None,
        tolerance: float | None = None,
    ) -> FitResult:
        """Minimise Q over the admissible region. The options are as in `fit`.

        A noise that was not given is estimated along with θ, under these options.
        """
        given = {
            "start": start,
            "bounds": bounds,
            "max_iterations": max_iterations,
            "tolerance": tolerance,
        }
        changes = {name: value for name, value in given.items() if value is not None}
        options = checked_options("gmm", {**self._options, **changes})
        return self._result(self._solve(options) if changes else self._solution, options)

    def model(self, theta: ArrayLike) -> MUCOGARCH:
        """Return the model at θ, with the criterion's noise and step."""
        return public_model(Solution(self._problem, self._one_point(theta)).model)

    def result(self, theta: ArrayLike) -> FitResult:
        """Return the result, with standard errors and tests, at an estimate of your own.

        They take θ for a minimum of the criterion, and allow for an estimated noise.
        """
        point, moments = self._one_point(theta), self._problem.moments
        if not moments.admits(point):
            raise ValueError(f"theta is not admissible: {moments.why_not(point)}")
        equation = self._solution.equation if estimates_noise(self._options) else None
        return self._result(Solution(self._problem, point, equation=equation), self._options)

    def _one_point(self, theta: ArrayLike) -> Floats:
        point = finite_array("theta", self._points(theta))
        if point.ndim != 1:
            raise ValueError(f"theta has shape {point.shape}; pass one θ, of shape {self._shape}.")
        return point

    def _solve(self, options: Options) -> Solution:
        with indicator("Fitting by gmm"):
            return solve(self._prepared, options)

    def _result(self, solution: Solution, options: Options) -> FitResult:
        verified(self._data)  # Raises if a large array has changed since its moments were taken.
        fitted = judged(estimate_at(solution, options), options["inference"])
        result = FitResult(screened(fitted, self._data), self._data)
        warn(note for note in result._fit_warnings if note not in self._prepared.notes)
        return result
