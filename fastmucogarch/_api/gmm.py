"""The GMM criterion, for those who call it themselves."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numba import typeof
from numpy.typing import ArrayLike

from fastmucogarch_kernels.gmm import criterion as kernels
from fastmucogarch_kernels.options import Floats

from .._estimators.gmm import minimise
from .._estimators.gmm_criterion import prepare
from .._estimators.options import GMMOptions
from .._models.noise import CompoundPoisson, Noise
from .._runtime.arguments import real_array
from .._runtime.messages import indicator, warn
from .fit import accepts_accumulator
from .models import MUCOGARCH
from .result import FitResult, snapshot, verified

_NOT_GIVEN = CompoundPoisson()  # The default, which `is` tells from an equal argument.
_FLOAT = np.dtype(float)
_UNREAD = np.empty((1, 1))


class GMM:
    """The criterion Q(θ) = (k̂ − k(θ))' W (k̂ − k(θ)) on the distinct moments, and its minimiser.

    θ is A row by row, then the free entries of B and the upper triangle of C, row by row. It is in
    the unit of the returns.

    Parameters
    ----------
    returns : array_like, DataFrame or MomentAccumulator
        Shape (n, d), or (n,) for one asset.
    delta, lags, noise, weighting, structure, scale, kernel, bandwidth, n_jobs
        As in `fit`.

    Examples
    --------
    >>> gmm = fm.GMM(fm.presets.example1().simulate(50_000, seed=0).returns)
    >>> theta = gmm.fit().params.to_numpy()
    >>> gmm.objective(theta) < gmm.objective(1.01 * theta)
    True
    """

    @accepts_accumulator
    def __init__(
        self,
        returns: Any,
        *,
        delta: float = GMMOptions.delta,
        lags: int = GMMOptions.lags,
        noise: Noise = _NOT_GIVEN,
        weighting: str | ArrayLike = GMMOptions.weighting,
        structure: str = GMMOptions.structure,
        scale: float | str = GMMOptions.scale,
        kernel: str = GMMOptions.kernel,
        bandwidth: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self._options = GMMOptions(
            delta=delta,
            lags=lags,
            noise=None if noise is _NOT_GIVEN else noise,
            weighting=weighting,
            structure=structure,
            scale=scale,
            kernel=kernel,
            bandwidth=bandwidth,
            n_jobs=n_jobs,
        )
        self._data = snapshot(returns)
        self._problem = prepare(self._data, self._options)
        # `objective` has no time to look these up.
        self._size = self._problem.moments.size
        self._arguments = self._problem.arguments
        self._shape = (len(self.param_names),)
        warn(self._problem.notes)

    @property
    def param_names(self) -> tuple[str, ...]:
        """The labels of the entries of θ."""
        return self._problem.moments.params.names

    @cached_property
    def _compiled(self) -> Callable[..., float]:
        """The kernel for one θ. Called directly, it need not work out its arguments' types."""
        arguments = self._size, np.empty(self._shape), *self._arguments, _UNREAD
        kernel: Any = kernels.criterion
        return kernel.compile(tuple(map(typeof, arguments)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def objective(self, theta: ArrayLike) -> Any:
        """Return Q at θ of shape (q,), or at each row of (k, q); inf where θ is not admissible.

        θ is admissible if C is positive definite and the returns have a finite fourth moment.
        """
        # Called millions of times, so the usual case takes no detour.
        if type(theta) is np.ndarray and theta.dtype is _FLOAT and theta.shape == self._shape:
            slots, setting, target, root = self._arguments
            point = theta if theta.flags.carray else theta.copy()
            return self._compiled(self._size, point, slots, setting, target, root, _UNREAD)
        out = self._evaluate(theta, 1)
        return out.item() if out.ndim == 1 else out[:, 0]

    def gradient(self, theta: ArrayLike) -> Floats:
        """Return the analytic gradient of Q, in the shape of θ; inf where θ is not admissible."""
        return self._evaluate(theta, 1 + len(self.param_names))[..., 1:]

    def _evaluate(self, theta: ArrayLike, columns: int) -> Floats:
        points = real_array("theta", theta).copy()
        if points.shape == self._shape:
            return self._problem.evaluate(points[None], columns)[0]
        if points.shape[1:] != self._shape:
            (q,) = self._shape
            raise ValueError(
                f"theta has shape {points.shape}; pass ({q},) or (k, {q}), in the order "
                f"{', '.join(self.param_names)}."
            )
        return self._problem.evaluate(points, columns)

    def fit(
        self,
        *,
        start: MUCOGARCH | ArrayLike | None = None,
        bounds: Any = None,
        max_iterations: int | None = None,
        tolerance: float | None = None,
    ) -> FitResult:
        """Minimise Q over the admissible region. The options are as in `fit`."""
        verified(self._data)  # Raises if a large array has changed since its moments were taken.
        options = replace(
            self._options,
            start=start,
            bounds=bounds,
            max_iterations=max_iterations,
            tolerance=tolerance,
        )
        with indicator("Fitting by gmm"):
            result = FitResult(minimise(self._problem, options), self._data)
        warn(note for note in result._fit_warnings if note not in self._problem.notes)
        return result
