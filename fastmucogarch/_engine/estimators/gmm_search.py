"""The search for the lowest minimum of the GMM criterion.

The criterion has several local minima. So the search surveys it roughly from many starts, and then
polishes the best few. A point is θ, followed by ρ_L if the noise is estimated.
"""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fastmucogarch_kernels.gmm import descent as kernels
from fastmucogarch_kernels.options import Floats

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
#: By default a stage ends after so much work, or else after so many iterations. Simulated returns
#: of ten assets need half of that, while on real ones the search can crawl for an hour.
_OPERATIONS_A_STAGE, _FEWEST_ITERATIONS = 1e11, 40


@dataclass(frozen=True, eq=False)
class Minimum:
    theta: Floats
    value: float
    status: int
    damping: float  # With which the search would go on.

    @property
    def converged(self) -> bool:
        return self.status == kernels.CONVERGED


def search(
    moments: MomentMap,
    target: Floats,
    root: Floats,
    box: Floats,
    starts: Sequence[Floats],
    threads: int,
    options: Options,
) -> list[Minimum]:
    """Return the lowest minima found from admissible starts, with the best one first."""
    q = box.shape[1]
    operations = q * (root.size + q * len(target)) + moments.operations(q)
    chunk = max(1, int(_OPERATIONS_A_CALL / operations))
    affordable = max(int(_OPERATIONS_A_STAGE / operations), _FEWEST_ITERATIONS)
    survey, polish = _stages(options, affordable)
    problem = moments.params.slots, moments.setting, target, root
    first_limits = np.vstack([box, np.zeros(q)])
    is_over = threading.Event()  # After Ctrl-C, this stops the other threads.

    def descend(start: Floats, stages: _Stages, damping: float = kernels.FIRST_DAMPING) -> Minimum:
        theta, state = start.copy(), (kernels.NEW, damping, 0.0)
        arrays = first_limits.copy(), np.empty((q + 2, len(target))), kernels.new_memory(q)
        for barrier, tolerance, iterations in stages:
            for done in range(0, iterations, chunk):
                if is_over.is_set():
                    raise KeyboardInterrupt
                tick()
                stage = barrier, tolerance, min(chunk, iterations - done)
                status, value, used, state = kernels.minimise(
                    moments.kernel_address(), theta, *problem, *arrays, state, stage
                )
                moments.count_jacobians(used)
                if status != kernels.UNFINISHED:
                    break
            is_polish = barrier < survey[0][0]
            if is_polish and status == kernels.UNFINISHED and iterations == affordable:
                break  # The later stages are stricter, and would not end either.
        return Minimum(theta, value, status, state[1])

    if len(starts) == 1:
        return [descend(starts[0], survey + polish)]
    threads = threads if chunk < 2000 else 1  # Small problems gain nothing from a pool.
    try:
        finalists = _finalists(ordered_map(lambda start: descend(start, survey), starts, threads))
        polished = list(
            ordered_map(lambda m: descend(m.theta, polish, m.damping), finalists, threads)
        )
    finally:
        is_over.set()
    lowest = min(minimum.value for minimum in polished)
    tied = [minimum for minimum in polished if minimum.value <= lowest * (1 + 1e-9)]
    best = max(tied, key=lambda minimum: minimum.converged)
    others = (minimum for minimum in polished if minimum is not best)
    return [best, *sorted(others, key=lambda minimum: minimum.value)]


def _finalists(minima: Iterable[Minimum]) -> list[Minimum]:
    """Return the lowest few. Starts that end at the same value have found the same minimum."""
    best, *others = sorted(minima, key=lambda minimum: minimum.value)
    finalists = [best]
    for other in others:
        distinct = other.value > finalists[-1].value * (1 + 1e-4)
        if distinct and other.value <= _WITHIN * best.value and len(finalists) < _FINALISTS:
            finalists.append(other)
    return finalists


def _stages(options: Options, affordable: int) -> tuple[_Stages, _Stages]:
    """Return the stages of the survey and of the polish, within the user's limits."""
    most, wanted = options["max_iterations"], options["tolerance"]
    survey = [(barrier, own, min(count, most or affordable)) for barrier, own, count in _SURVEY]
    polish = [
        (barrier, max(own, wanted or own), most or min(count, affordable))
        for barrier, own, count in _POLISH
    ]
    barrier, own, count = polish[-1]
    polish[-1] = barrier, wanted or own, count  # Only the last stage may be made stricter.
    return survey, polish
