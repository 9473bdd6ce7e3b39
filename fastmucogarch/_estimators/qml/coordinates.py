"""Coordinates in which any point has a positive definite C, for general-purpose optimisers."""

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._models.mucogarch.parameters import Parameters
from ..._models.symmetric import pack, triangle, unpack

_FLOOR = 1e-9  # C stays above this share of the mean volatility.


class CholeskyCoordinates:
    """θ, with C = floor + U'U replaced by the upper triangle U. Other entries pass through."""

    def __init__(self, params: Parameters, mean_volatility: Floats) -> None:
        self._dim, self._floor = params.dim, _FLOOR * mean_volatility
        self._of_c = np.flatnonzero(params.matrix_of == 2)

    def encode(self, theta: Floats) -> Floats:
        values, vectors = np.linalg.eigh(unpack(theta[self._of_c]) - self._floor)
        point = theta.copy()
        point[self._of_c] = pack(np.linalg.qr((vectors * np.sqrt(np.abs(values))).T).R)
        return point

    def decode(self, point: Floats) -> Floats:
        theta, root = point.copy(), np.triu(unpack(point[self._of_c]))
        theta[self._of_c] = pack(self._floor + root.T @ root)
        return theta

    def jacobian(self, point: Floats) -> Floats:
        """Return ∂θ_j / ∂point_i at [i, j]."""
        root, (rows, columns) = np.triu(unpack(point[self._of_c])), triangle(self._dim)
        half = np.eye(self._dim)[columns][:, :, None] * root[rows][:, None, :]
        jacobian = np.eye(len(point))
        jacobian[np.ix_(self._of_c, self._of_c)] = pack(half + half.swapaxes(1, 2))
        return jacobian

    def bending(self, gradient: Floats) -> Floats:
        """Return the convex part of the curvature that the coordinates add to a function of θ.

        Where C is singular the Jacobian is too, and this is all the curvature that is left.
        """
        slope = unpack(gradient[self._of_c]) * (1 + np.eye(self._dim))
        values, vectors = np.linalg.eigh(slope)
        convex, (rows, columns) = (vectors * np.abs(values)) @ vectors.T, triangle(self._dim)
        curvature = np.zeros((len(gradient), len(gradient)))
        block = (rows[:, None] == rows) * convex[np.ix_(columns, columns)]
        curvature[np.ix_(self._of_c, self._of_c)] = block
        return curvature
