"""The paper's parameters: the matrices A, B and C, and their free entries, θ."""

from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol, Self

import numpy as np

from fastmucogarch_kernels.options import Floats, Integers

from .noise import Noise
from .symmetric import positions


class Matrices(Protocol):
    """The paper's model, as its simulator, its moments and its conditions see it."""

    @property
    def A(self) -> Floats: ...
    @property
    def B(self) -> Floats: ...
    @property
    def C(self) -> Floats: ...
    @property
    def noise(self) -> Noise: ...
    @property
    def delta(self) -> float: ...
    @property
    def dim(self) -> int: ...
    def __hash__(self) -> int: ...
    def growth(self) -> float: ...
    def replaced(self, **changes: Any) -> Self: ...


@dataclass(frozen=True, eq=False)
class Parameters:
    """The layout of θ: the free entries of A, then of B, then of C, each row by row."""

    structure: str
    slots: Integers  # (3, d, d): each entry's place in θ, or −1 where it is fixed at zero
    entries: tuple[Integers, ...]  # For each place in θ: the matrix, the row and the column
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def dim(self) -> int:
        return self.slots.shape[1]

    @property
    def matrix_of(self) -> Integers:
        """For each place in θ: 0 in A, 1 in B, 2 in C."""
        return self.entries[0]

    def theta(self, A: Floats, B: Floats, C: Floats) -> Floats:
        """Return the free entries; the others are not looked at."""
        return np.array([A, B, C])[self.entries]

    def matrices(self, theta: Floats) -> Floats:
        """(..., q) ↦ A, B and C along the first axis, (3, ..., d, d)."""
        return np.moveaxis(np.where(self.slots >= 0, theta[..., self.slots], 0.0), -3, 0)

    def holds(self, A: Floats, B: Floats, C: Floats) -> bool:
        """Tell whether the matrices have this structure, to rounding."""
        rebuilt = self.matrices(self.theta(A, B, C))
        pairs = zip(rebuilt, (A, B, C), strict=True)
        return all(np.abs(x - y).max() <= 1e-12 * np.abs(y).max() for x, y in pairs)

    def with_sign_of(self, theta: Floats, reference: Floats | None = None) -> Floats:
        """Choose between A and −A, which are one model.

        The choice is the nearer to `reference`, or else the one whose first non-zero entry is
        positive.
        """
        in_a = self.matrix_of == 0
        A = theta[in_a]
        lead = A[np.argmax(A != 0)] if reference is None else A @ reference[in_a]
        return np.where(in_a & (lead < 0), 0.0 - theta, theta)


@cache
def parameters(dim: int, structure: str) -> Parameters:
    """Return the layout of θ for a structure."""
    full, diagonal = np.arange(dim * dim).reshape(dim, dim), np.diag(np.arange(1, dim + 1)) - 1
    tables = {
        "symmetric": (full, positions(dim)),
        "full": (full, full),
        "diagonal": (diagonal, diagonal),
        "scalar": (np.minimum(diagonal, 0),) * 2,
    }[structure]
    slots, count = [], 0
    for table in (*tables, positions(dim)):
        slots.append(np.where(table >= 0, table + count, -1))
        count += table.max() + 1
    stacked = np.array(slots, dtype=np.int64)
    places, first = np.unique(stacked, return_index=True)
    entries = np.unravel_index(first[places >= 0], stacked.shape)
    names = tuple(f"{'ABC'[m]}[{i + 1},{j + 1}]" for m, i, j in zip(*entries, strict=True))
    if structure == "scalar":  # A = a I and B = b I.
        names = ("a", "b", *names[2:])
    return Parameters(structure, stacked, entries, names)
