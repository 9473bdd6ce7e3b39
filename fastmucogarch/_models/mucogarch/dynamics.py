"""The paper's model in the form that the simulation kernels take."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastmucogarch_kernels.mucogarch import simulation as kernels
from fastmucogarch_kernels.noise.streams import Jumps, Stream
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import as_size

from ..paths import Path
from ..simulation.draws import room
from ..simulation.dynamics import Draws
from ..symmetric import congruence, flow_integrals, lyapunov, pack, unpack
from .process import MatrixProcess

# Rounding errors grow with the square of this, on the way into B's eigenbasis and back.
_WORST_CONDITION = 100.0


def _eigenbasis(B: Floats) -> tuple[Floats, Floats] | None:
    """Return B's eigenvalues and vectors, if they are real, negative and well conditioned."""
    values, vectors = np.linalg.eigh(B) if (B == B.T).all() else np.linalg.eig(B)
    if np.iscomplexobj(values) or values.max() > -1e-100:
        return None
    return (values, vectors) if np.linalg.cond(vectors) <= _WORST_CONDITION else None


def _entrywise_maps(eigenvalues: Floats, substeps: int) -> tuple[Floats, Floats, Floats]:
    """Return the first three fields of a `Grid` in B's eigenbasis."""
    rates = pack(eigenvalues[:, None] + eigenvalues)
    gain = 1 / (substeps * np.expm1(rates / substeps) if substeps else rates)
    return np.exp(rates), np.expm1(rates) * gain, gain


@np.errstate(all="ignore")  # An overflow shows in the path.
def _matrix_maps(drift: Floats, substeps: int) -> tuple[Floats, Floats, Floats]:
    """Return the first three fields of a `Grid` in the assets' basis."""
    from scipy.linalg import expm

    decay, area, _ = flow_integrals(lyapunov(drift), 1.0)
    substep = np.ascontiguousarray(expm(drift / max(substeps, 1)))
    if substeps:
        one_substep = congruence(substep)
        power, area = np.eye(len(area)), np.zeros_like(area)
        for _ in range(substeps):
            area += power / substeps
            power = one_substep @ power
    return decay, area, substep


class MatrixDynamics:
    """The `Dynamics` of the paper's model, with the step as the unit of time. A state is Y, (d, d).

    All is in B's eigenbasis where that is safe, as Y then decays entry by entry. `rotate=False`
    keeps the assets' basis: paths are then smooth in the parameters for fixed random numbers.
    V^½ is Cholesky's factor, unless `symmetric_root` is set.
    """

    remedy = "Make A smaller or B more negative, or simulate fewer steps"

    def __init__(
        self,
        model: MatrixProcess,
        delta: float,
        substeps: int,
        sigma_w: float,
        rotate: bool,
        symmetric_root: bool = False,
    ) -> None:
        self.dim = model.dim
        self.block_length = 2**16 if model.dim <= 4 else 2**13
        drift = model.B * delta
        eigen = _eigenbasis(drift) if rotate else None
        if eigen is None:
            basis, maps = np.eye(model.dim), _matrix_maps(drift, substeps)
        else:
            drift, basis = eigen[0], np.ascontiguousarray(eigen[1])
            maps = _entrywise_maps(drift, substeps)
        # In this unit C is near 1, so products of volatilities neither overflow nor underflow.
        basis = np.ldexp(basis, np.frexp(model.C.max())[1] // 2)
        self._inverse = np.linalg.inv(basis)
        self._floor = pack(model.C)
        self._grid = kernels.Grid(*maps, basis, substeps, float(np.sqrt(sigma_w * delta)))
        size = as_size(model.dim, kernels.UNROLLED)
        self._model = size, self._inverse @ model.A @ basis, drift, self.rotated(model.C)
        self._root = True if symmetric_root else None  # Given None, Numba leaves that branch out.

    def rotated(self, y: Floats) -> Floats:
        """Return a symmetric matrix in the kernels' basis."""
        return unpack(pack(self._inverse @ y @ self._inverse.T))

    def _volatility(self, excess: Floats) -> Floats:
        """Return V = C + Y, given packed Y in the kernels' basis."""
        # einsum, not BLAS: it stays on this thread.
        turned = np.einsum("...j,ij->...i", excess, congruence(self._grid.basis))
        return unpack(turned + self._floor)

    def burn_in(self, state: Floats, draws: Draws) -> None:
        kernels.recurse(*self._model, state, draws.times, draws.jumps, draws.span, self._root)

    def advance(self, state: Floats, draws: Draws, out: Path) -> Callable[[], bool]:
        start = state.copy()
        self.burn_in(state, draws)
        return partial(self._fill, start, state.copy(), draws, out)

    def _fill(self, start: Floats, end: Floats, draws: Draws, out: Path) -> bool:
        """Write a block, given Y at both its ends and the jumps of G; return False on overflow."""
        points = 1 if out.volatility is None else len(out.volatility)
        excess = np.empty((points, len(self._floor)))
        finite = kernels.fill(
            *self._model, self._grid, start, draws.times, draws.jumps, draws.stream, out.returns,
            excess[1:],
        )  # fmt: skip
        if finite and out.volatility is not None:
            # Both ends come from the recursion, so that neighbouring blocks agree to the bit.
            excess[0], excess[-1] = pack(start), pack(end)
            out.volatility[:] = self._volatility(excess)
        return finite

    def short_paths(
        self, start: Floats, jumps: Jumps, burn_in: float, stream: Stream, out: Path
    ) -> bool:
        n_paths, n, _ = out.returns.shape
        excess = np.empty((n_paths, 0 if out.volatility is None else n + 1, len(self._floor)))
        times = np.empty(room(jumps.rate * max(n, burn_in)))
        finite = kernels.short_paths(
            *self._model, self._grid, start, jumps, burn_in, stream, times, out.returns, excess
        )
        if finite and out.volatility is not None:
            out.volatility[:] = self._volatility(excess)
        return finite
