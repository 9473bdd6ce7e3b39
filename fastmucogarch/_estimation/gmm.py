"""The generalised method of moments."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmucogarch_kernels.gmm import criterion as kernels
from fastmucogarch_kernels.options import Floats

from .._model.moments import MomentMap
from .._model.noise import DEFAULT_NOISE, Noise, as_noise
from .._model.parameters import STRUCTURES, parameters
from .._model.process import MUCOGARCH
from .._model.symmetric import abscissa, unpack
from .._runtime.arguments import one_of, positive, real_array, whole
from .._runtime.returns import as_returns
from .._runtime.threads import for_each, serial_blas, thread_count
from .._statistics.accumulator import MomentAccumulator, Totals
from .._statistics.sample import Sample
from .inference import HypothesisTest, overidentification_test, sandwich
from .region import as_box, as_theta, edges
from .result import FitResult
from .screening import announce, screen
from .search import search
from .starts import starts
from .weights import make_weight


class _DefaultLags(int):
    """Marks a default, which yields to an accumulator's setting where an argument does not."""


class _DefaultKernel(str):
    """As `_DefaultLags`."""


_LAGS, _KERNEL = _DefaultLags(10), _DefaultKernel("bartlett")
_FLOAT, _UNREAD = np.dtype(float), np.empty((1, 1))


class GMM:
    """The criterion Q(θ) = (k̂ − k(θ))' W (k̂ − k(θ)) on the distinct moments, and its minimiser.

    θ is A row by row, then the free entries of B and the upper triangle of C, row by row. It is in
    the unit of the returns.

    Parameters
    ----------
    returns : array_like, DataFrame or MomentAccumulator
        Shape (n, d), or (n,) for one asset. An array is not copied. An accumulator supplies
        `lags`, `kernel` and `bandwidth`.
    delta : float
        The sampling step.
    lags : int
        The last lag of the autocovariances of the squared returns.
    noise : CompoundPoisson or LevyMoments
        The law of L, taken as known.
    weighting : {"diagonal", "identity", "basic", "truncated", "hac"} or array_like
        W: 1 over each moment's variance; the identity on the paper's vector; the inverse of the
        moments' covariance, of its truncated long-run form, or of Σ̂; or a matrix.
    structure : {"symmetric", "full", "diagonal"}
        B is symmetric, B is free, or A and B are diagonal.
    scale : "auto" or float
        Multiplies the returns before the criterion is formed; "auto" is 1 over their root mean
        square. It cancels in every weighting but the identity.
    kernel, bandwidth
        Of Σ̂, as in `long_run_covariance`.
    n_jobs : int, optional
        Threads; all cores by default.
    """

    @serial_blas
    def __init__(
        self,
        returns: Any,
        *,
        delta: float = 0.1,
        lags: int = _LAGS,
        noise: Noise = DEFAULT_NOISE,
        weighting: str | ArrayLike = "diagonal",
        structure: str = "symmetric",
        scale: float | str = "auto",
        kernel: str = _KERNEL,
        bandwidth: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        delta, noise, self._threads = (
            positive("delta", delta),
            as_noise(noise),
            thread_count(n_jobs),
        )
        structure = one_of("structure", structure, STRUCTURES)
        self._sample: Sample | Totals
        if isinstance(returns, MomentAccumulator):
            if lags is not _LAGS and lags != returns.lags:
                raise ValueError(
                    f"lags={lags} differs from the accumulator's {returns.lags}. Leave it out, or "
                    "give it to the MomentAccumulator."
                )
            whole("lags", returns.lags)
            kernel, self._sample = (
                returns.kernel if kernel is _KERNEL else kernel,
                returns._snapshot(),
            )
        else:
            self._sample = Sample(as_returns(returns), whole("lags", lags), self._threads)
        layout = self._sample.layout
        self._moments = MomentMap(parameters(layout.dim, structure), noise, delta, layout.lags)
        self._notes = screen(self._sample, len(self._moments.params))
        self._target = self._sample.means[0].copy()
        if isinstance(scale, str) and scale == "auto":
            factor = float(np.diag(unpack(self._target[: layout.p])).mean() ** -0.5)
        else:
            factor = scale = positive("scale", scale)
        self._window = self._sample.window(kernel, bandwidth)
        self._weight = make_weight(weighting, self._sample, self._window, factor)
        self._options = {
            "lags": layout.lags,
            "weighting": weighting if isinstance(weighting, str) else np.array(weighting, float),
            "scale": scale,
            "kernel": self._window.kernel,
            "bandwidth": self._window.bandwidth,
        }
        self._size, self._q = self._moments.size, len(self._moments.params)
        self._shape = (self._q,)
        self._problem = (
            self._moments.params.slots, self._moments.setting, self._target, self._weight.root,
        )  # fmt: skip
        announce(self._notes)

    @property
    def param_names(self) -> tuple[str, ...]:
        """The labels of the entries of θ."""
        return self._moments.params.names

    def objective(self, theta: ArrayLike) -> Any:
        """Return Q at θ of shape (q,), or at each row of (k, q); inf where θ is not admissible.

        θ is admissible if C is positive definite and the returns have a finite fourth moment.
        """
        # Called millions of times, so the usual case takes no detour.
        if type(theta) is np.ndarray and theta.dtype is _FLOAT and theta.shape == self._shape:
            return kernels.criterion(self._size, theta.copy(), *self._problem, _UNREAD)
        out = self._evaluate(theta, 1)
        return out.item() if out.ndim == 1 else out[:, 0]

    def gradient(self, theta: ArrayLike) -> Floats:
        """Return the analytic gradient of Q, in the shape of θ; inf where θ is not admissible."""
        return self._evaluate(theta, 1 + self._q)[..., 1:]

    def _evaluate(self, theta: ArrayLike, columns: int) -> Floats:
        points = real_array("theta", theta).copy()
        if points.shape == self._shape:
            out = np.empty((1, columns))
            kernels.criterion(self._size, points, *self._problem, out)
            return out[0]
        if points.shape[1:] != self._shape:
            raise ValueError(
                f"theta has shape {points.shape}; pass ({self._q},) or (k, {self._q}), in the "
                f"order {', '.join(self.param_names)}."
            )
        out = np.empty((len(points), columns))
        work = columns * (self._weight.root.size + self._moments.layout.p**5 + 1000)
        length = max(1, int(2e7 / work))

        def block(first: int) -> None:
            part = slice(first, first + length)
            kernels.criterion(self._size, points[part].reshape(-1), *self._problem, out[part])

        for_each(block, range(0, len(points), length), self._threads)
        return out

    @serial_blas
    def fit(self, *, start: MUCOGARCH | ArrayLike | None = None, bounds: Any = None) -> FitResult:
        """Minimise Q over the admissible region.

        Parameters
        ----------
        start : MUCOGARCH or array_like, optional
            The only start to use. By default several are built from the data.
        bounds : optional
            A pair (low, high) for each entry of θ, or (lows, highs), with None for no bound. Equal
            bounds fix an entry. By default B's diagonal is between −10 / Δ and −2.5 / (n Δ).
        """
        moments, params = self._moments, self._moments.params
        given = None if start is None else as_theta(start, params)
        box = as_box(bounds, params, moments.delta, self._sample.nobs, given)
        best = search(
            moments, self._target, self._weight.root, box, self._starts(given, box), self._threads
        )
        if not np.isfinite(best.value):
            raise ValueError(
                f"The criterion overflows at scale={self._options['scale']}; use 'auto'."
            )
        theta = params.with_sign_of(best.theta)
        if not ((box[0] <= theta) & (theta <= box[1])).all():
            theta = best.theta  # The user's bounds have chosen the sign.
        A, B, C = params.matrices(theta)
        found = edges(theta, params, box, unpack(moments.evaluate(theta)[2][0]))
        if not moments.admits(params.theta(A, B - 1e-4 * abscissa(B) * np.eye(len(B)), C)):
            found.append("the returns' fourth moment is almost infinite")
        notes = [*self._notes, *self._weight.notes]
        if moments.layout.lags < 2:
            notes.append("One lag may not identify the parameters; use lags=2 or more.")
        if self._weight.rank < self._q:
            notes.append(f"Only {self._weight.rank} moments have weight, for {self._q} parameters.")
        return FitResult(
            model=MUCOGARCH(A, B, C, noise=moments.noise, delta=moments.delta),
            method="gmm",
            structure=params.structure,
            nobs=self._sample.nobs,
            objective=best.value,
            converged=best.converged,
            assets=self._sample.names,
            _covariance=self._covariance(theta, box[0] < box[1]),
            _edges=tuple(found),
            _notes=tuple(notes),
            _options={**self._options, "bounds": None if bounds is None else box},
            _data=self,
        )

    def _starts(self, given: Floats | None, box: Floats) -> list[Floats]:
        moments = self._moments
        if given is not None:
            if not moments.admits(given):
                raise ValueError(f"start is not admissible: {moments.why_not(given)}")
            return [given]
        inside = np.clip(np.reshape(starts(moments, self._target), (-1, self._q)), *box)
        if admissible := [theta for theta in inside if moments.admits(theta)]:
            return admissible
        raise ValueError("No admissible start was found within bounds; widen them, or pass start.")

    def _covariance(self, theta: Floats, free: Any) -> Floats:
        """Return the sandwich, from the long-run covariance of the q moments that θ responds to."""
        jacobian = self._weight.whiten(self._moments.jacobian(theta))
        meat = self._sample.long_run(self._window, self._weight.back(jacobian))
        return sandwich(jacobian @ jacobian.T, meat, free) / self._sample.rows

    @serial_blas
    def _j_test(self, theta: Floats, free: Any) -> HypothesisTest:
        whiten = self._weight.whiten
        jacobian = whiten(self._moments.jacobian(theta))[free]
        covariance = whiten(whiten(self._sample.long_run(self._window)).T)
        stat = self._sample.rows * self.objective(theta)
        return overidentification_test(
            stat, jacobian, covariance, self._weight.rank - len(jacobian)
        )
