"""Minimises the GMM criterion from several starts, and keeps the best."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fastmucogarch_kernels.gmm import descent as kernels
from fastmucogarch_kernels.options import Floats

from ..._models.mucogarch.moments import MomentMap
from ..._runtime.progress import tick
from ..._runtime.threads import ordered_map
from ..stopping import Stopping

# (weight of the barrier on C, tolerance on the relative fall that is left, most iterations).
# Every start gets the first stage. The best go on while the barrier is withdrawn.
_SURVEY = ((1e-3, 1e-5, 60),)
_POLISH = ((1e-5, 1e-7, 300), (1e-7, 1e-9, 300), (1e-10, 1e-14, 600))
_Stages = tuple[tuple[float, float, int], ...]
_FINALISTS = 3
_WITHIN = 1.05
_OPERATIONS_A_CALL = 2e8  # Keeps each call short, for Ctrl-C.


@dataclass(frozen=True, eq=False)
class Minimum:
    theta: Floats
    value: float
    status: int

    @property
    def converged(self) -> bool:
        return self.status == kernels.CONVERGED


def _stages(stopping: Stopping) -> tuple[_Stages, _Stages]:
    """Return the stages of the survey and of the polish, within the user's limits."""
    most, wanted = stopping.max_iterations, stopping.tolerance
    survey = tuple((barrier, own, min(count, most or count)) for barrier, own, count in _SURVEY)
    polish = [(barrier, max(own, wanted or own), most or count) for barrier, own, count in _POLISH]
    barrier, own, count = polish[-1]
    return survey, (*polish[:-1], (barrier, wanted or own, count))


def search(
    moments: MomentMap,
    target: Floats,
    root: Floats,
    box: Floats,
    starts: Iterable[Floats],
    threads: int,
    stopping: Stopping,
) -> Minimum:
    """Return the lowest minimum found from the starts, each of which is admissible."""
    survey, polish = _stages(stopping)
    q, p = len(moments.params), moments.layout.p
    operations = q * (root.size + q * len(target) + 100 * p**3) + p**6 / 24
    chunk = max(1, int(_OPERATIONS_A_CALL / operations))
    evaluate = moments.kernel_address()
    problem = moments.params.slots, moments.setting, target, root

    def descend(start: Floats, stages: _Stages) -> Minimum:
        theta, secant, damping = start.copy(), np.zeros((q, q)), 1e-3
        limits = np.vstack([box, np.zeros(q)])
        for barrier, tolerance, iterations in stages:
            for done in range(0, iterations, chunk):
                tick()
                status, value, damping = kernels.minimise(
                    evaluate, theta, *problem, limits, secant, barrier, tolerance, damping,
                    min(chunk, iterations - done),
                )  # fmt: skip
                if status != kernels.UNFINISHED:
                    break
        return Minimum(theta, value, status)

    # Small problems gain nothing from a pool, and large ones would run on in it after Ctrl-C.
    threads = threads if 100 < chunk < 2000 else 1
    surveyed = sorted(
        ordered_map(lambda s: descend(s, survey), starts, threads), key=lambda m: m.value
    )
    finalists = surveyed[:1]
    for other in surveyed[1:]:
        distinct = other.value > finalists[-1].value * (1 + 1e-4)
        if distinct and other.value <= _WITHIN * surveyed[0].value and len(finalists) < _FINALISTS:
            finalists.append(other)
    polished = list(ordered_map(lambda m: descend(m.theta, polish), finalists, threads))
    lowest = min(minimum.value for minimum in polished)
    tied = [minimum for minimum in polished if minimum.value <= lowest * (1 + 1e-9)]
    return max(tied, key=lambda minimum: minimum.converged)
