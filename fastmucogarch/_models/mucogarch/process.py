"""The parameters of the paper's model."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastmucogarch_kernels.options import Floats

from ..._noise.base import Noise, as_noise
from ..._noise.compound_poisson import DEFAULT_NOISE
from ..._runtime.arguments import positive, square, symmetric


@dataclass(frozen=True, init=False, eq=False)
class MatrixProcess:
    """A, B and C, the noise and the sampling step."""

    A: Floats
    B: Floats
    C: Floats
    noise: Noise
    delta: float

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        *,
        noise: Noise = DEFAULT_NOISE,
        delta: float = 0.1,
    ) -> None:
        A = square("A", A)
        B, C = square("B", B, len(A)), symmetric("C", C, len(A))
        try:
            np.linalg.cholesky(C)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"C is not positive definite: its smallest eigenvalue is "
                f"{np.linalg.eigvalsh(C)[0]:.4g}. Raise its diagonal, or shrink the rest."
            ) from None
        for matrix in (A, B, C):
            matrix.flags.writeable = False
        vars(self).update(A=A, B=B, C=C, noise=as_noise(noise), delta=positive("delta", delta))

    def _key(self) -> tuple[Any, ...]:
        return (*np.ravel([self.A, self.B, self.C]).tolist(), self.noise, self.delta)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MatrixProcess) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        # Through __init__, because arrays come back from a pickle writable.
        return partial(type(self), noise=self.noise, delta=self.delta), (self.A, self.B, self.C)

    @property
    def dim(self) -> int:
        """The number of assets, d."""
        return len(self.A)
