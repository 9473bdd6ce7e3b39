"""A model's matrices in the form that the simulation kernels take."""

import numpy as np

from fastmucogarch_kernels.mucogarch import simulation as kernels
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import as_size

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


class Dynamics:
    """A, B, C and the maps over one step, with the step as the unit of time.

    They are in B's eigenbasis where that is safe, as Y then decays entry by entry. `rotate=False`
    keeps the assets' basis: paths are then smooth in the parameters for fixed random numbers.
    """

    def __init__(
        self, model: MatrixProcess, delta: float, substeps: int, sigma_w: float, rotate: bool
    ) -> None:
        from scipy.linalg import expm

        drift, brownian = model.B * delta, float(np.sqrt(sigma_w * delta))
        eigen = _eigenbasis(drift) if rotate else None
        if eigen is not None:
            self.B, basis = eigen[0], np.ascontiguousarray(eigen[1])
            rates = pack(self.B[:, None] + self.B)
            gain = 1 / (substeps * np.expm1(rates / substeps) if substeps else rates)
            maps = np.exp(rates), np.expm1(rates) * gain, gain
        else:
            self.B, basis = drift, np.eye(model.dim)
            decay, area, _ = flow_integrals(lyapunov(drift), 1.0)
            with np.errstate(all="ignore"):  # An overflow shows in the path.
                substep = expm(drift / max(substeps, 1))
                if substeps:
                    power, area, one = np.eye(len(area)), 0 * area, congruence(substep)
                    for _ in range(substeps):
                        area, power = area + power / substeps, one @ power
            maps = decay, area, np.ascontiguousarray(substep)
        # In this unit C is near 1, so products of volatilities neither overflow nor underflow.
        basis = np.ldexp(basis, np.frexp(model.C.max())[1] // 2)
        self.size = as_size(model.dim, kernels.UNROLLED)
        self.grid = kernels.Grid(*maps, basis, substeps, brownian)
        self._inverse, self._floor = np.linalg.inv(basis), pack(model.C)
        self.A, self.C = self._inverse @ model.A @ basis, self.rotated(model.C)

    def rotated(self, y: Floats) -> Floats:
        """Return a symmetric matrix in the kernels' basis."""
        return unpack(pack(self._inverse @ y @ self._inverse.T))

    def volatility(self, excess: Floats) -> Floats:
        """Return V = C + Y, given packed Y in the kernels' basis."""
        # einsum, not BLAS: it stays on this thread.
        return unpack(np.einsum("...j,ij->...i", excess, congruence(self.grid.basis)) + self._floor)
