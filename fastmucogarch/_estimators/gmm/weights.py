"""The weight W of the GMM criterion, held as a root R with W = R'R."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastmucogarch_kernels.options import Floats

from ..._runtime.arguments import one_of, symmetric
from ..._statistics.accumulator import WEIGHTINGS, Totals, weight_window
from ..._statistics.hac import Window
from ..._statistics.sample import Sample
from ..screening import UnusableReturns

# Below this share of the largest, an eigenvalue of a correlation matrix is mostly rounding.
_NEGLIGIBLE = 1e-11


@dataclass(frozen=True, eq=False)
class Weight:
    """`root` has a row for each residual, or a single row that stands for a diagonal matrix."""

    root: Floats
    notes: tuple[str, ...] = ()

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.root)) if len(self.root) == 1 else len(self.root)

    def whiten(self, rows: Floats) -> Floats:
        """Return rows R'."""
        return rows * self.root if len(self.root) == 1 else rows @ self.root.T

    def back(self, rows: Floats) -> Floats:
        """Return rows R."""
        return rows * self.root if len(self.root) == 1 else rows @ self.root


def make_weight(weighting: Any, sample: Sample | Totals, window: Window, scale: float) -> Weight:
    """Return the weight for moments in the unit of the input."""
    layout = sample.layout
    if not isinstance(weighting, str):
        matrix = symmetric("weighting", weighting, layout.size)
        return _matrix_root(matrix, 1, "The weighting matrix")
    if one_of("weighting", weighting, WEIGHTINGS) == "identity":
        # The paper's vector repeats entries, and only here does the scale not cancel.
        units = np.where(np.arange(layout.size) < layout.p, scale**2, scale**4)
        return Weight((np.sqrt(np.bincount(layout.full)) * units)[None])
    if weighting == "diagonal":
        variance = sample.means[1] - sample.means[0] ** 2
        varies = variance > 1e-14 * sample.means[1]
        note = f"{np.sum(~varies)} of {layout.size} moments do not vary, and were given no weight."
        root = 1 / np.sqrt(np.where(varies, variance, np.inf))
        return Weight(root[None], () if varies.all() else (note,))
    covariance = sample.long_run(weight_window(weighting, window))
    return _matrix_root(covariance, -1, f"The covariance behind the {weighting!r} weight")


def _matrix_root(matrix: Floats, power: int, name: str) -> Weight:
    """Return the root of a matrix or of its inverse, on the directions where it is positive."""
    size = np.sqrt(np.abs(np.diag(matrix)))
    size[size == 0] = 1.0
    values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
    floor = _NEGLIGIBLE * np.abs(values).max()
    kept, negative = values > floor, np.count_nonzero(values < -floor)
    if kept.sum() < 2:
        error = ValueError if power == 1 else UnusableReturns
        raise error(f"{name} is positive in {kept.sum()} directions; use weighting='diagonal'.")
    root = (vectors[:, kept] * values[kept] ** (power / 2)).T * size**power
    notes = []
    if not kept.all():
        fault = f"indefinite, with {negative} negative eigenvalues" if negative else "near singular"
        notes.append(
            f"{name} is {fault}. The {np.sum(~kept)} of its {len(kept)} directions in which it is "
            "not clearly positive were given no weight; weighting='diagonal' avoids this."
        )
    elif values[0] < 1e-8 * values[-1]:
        notes.append(
            f"{name} is near singular (condition number {values[-1] / values[0]:.1e}). It was "
            "used as it is; weighting='diagonal' is more stable."
        )
    return Weight(np.ascontiguousarray(root), tuple(notes))
