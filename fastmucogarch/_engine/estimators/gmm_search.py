"""The search for the lowest minimum of the GMM criterion.

The criterion has several local minima. So the search surveys it roughly from many starts, and then
polishes the best few. A point is θ, followed by ρ_L if the noise is estimated.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fastmucogarch_kernels.gmm import descent as kernels
from fastmucogarch_kernels.options import Floats
from fastmucogarch_kernels.sizes import WIDTH

from ..._core.messages import tick
from ..._core.options import Options
from ..._core.parallel import ordered_map
from ..moments import MomentMap

#: A stage of the search is the weight of the barrier on C, the tolerance on the relative fall that
#: is left, and the most iterations. The polish withdraws the barrier.
_Stages = list[tuple[float, float, int]]
_SURVEY = [(1e-3, 1e-5, 60)]
_POLISH = [(1e-5, 1e-7, 300), (1e-7, 1e-9, 300), (1e-10, 1e-14, 600)]
#: So many minima are polished, if they are within this factor of the lowest; a judgement.
_FINALISTS, _WITHIN = 3, 1.05
_OPERATIONS_A_CALL = 2e8  # Keeps each call of the kernel well under a second, for Ctrl-C.


@dataclass(frozen=True, eq=False)
class Minimum:
    theta: Floats
    value: float
    status: int

    @property
    def converged(self) -> bool:
        return self.status == kernels.CONVERGED


def search(
    moments: MomentMap,
    target: Floats,
    root: Floats,
    box: Floats,
    starts: Iterable[Floats],
    threads: int,
    options: Options,
) -> list[Minimum]:
    """Return the lowest minima found from admissible starts, with the best one first."""
    survey, polish = _stages(options)
    q, p = box.shape[1], moments.layout.p
    operations = q * (root.size + q * len(target) + 100 * p**3) + p**6 / 24
    chunk = max(1, int(_OPERATIONS_A_CALL / operations))
    problem = moments.params.slots, moments.setting, target, root
    first_limits = np.vstack([box, np.zeros(q)])

    def descend(start: Floats, stages: _Stages) -> Minimum:
        theta, secant, damping = start.copy(), np.zeros((q, q + -q % WIDTH)), 1e-3
        limits = first_limits.copy()
        for barrier, tolerance, iterations in stages:
            for done in range(0, iterations, chunk):
                tick()
                status, value, damping, used = kernels.minimise(
                    moments.kernel_address(), theta, *problem, limits, secant, barrier, tolerance,
                    damping, min(chunk, iterations - done),
                )  # fmt: skip
                moments.count_jacobians(used)
                if status != kernels.UNFINISHED:
                    break
        return Minimum(theta, value, status)

    # Small problems gain nothing from a pool, and large ones would run on in it after Ctrl-C.
    threads = threads if 100 < chunk < 2000 else 1
    surveyed = sorted(
        ordered_map(lambda s: descend(s, survey), starts, threads), key=lambda m: m.value
    )
    finalists = surveyed[:1]  # Starts that end at the same value have found the same minimum.
    for other in surveyed[1:]:
        distinct = other.value > finalists[-1].value * (1 + 1e-4)
        if distinct and other.value <= _WITHIN * surveyed[0].value and len(finalists) < _FINALISTS:
            finalists.append(other)
    polished = list(ordered_map(lambda m: descend(m.theta, polish), finalists, threads))
    lowest = min(minimum.value for minimum in polished)
    tied = [minimum for minimum in polished if minimum.value <= lowest * (1 + 1e-9)]
    best = max(tied, key=lambda minimum: minimum.converged)
    others = (minimum for minimum in polished if minimum is not best)
    return [best, *sorted(others, key=lambda minimum: minimum.value)]


def _stages(options: Options) -> tuple[_Stages, _Stages]:
    """Return the stages of the survey and of the polish, within the user's limits."""
    most, wanted = options["max_iterations"], options["tolerance"]
    survey = [(barrier, own, min(count, most or count)) for barrier, own, count in _SURVEY]
    polish = [(barrier, max(own, wanted or own), most or count) for barrier, own, count in _POLISH]
    barrier, own, count = polish[-1]
    polish[-1] = barrier, wanted or own, count  # Only the last stage may be made stricter.
    return survey, polish
