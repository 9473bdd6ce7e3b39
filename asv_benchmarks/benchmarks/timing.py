"""Times, and their ratios, which a noisy machine disturbs far less."""

from statistics import median
from time import perf_counter

from threadpoolctl import threadpool_limits


def seconds(call):
    start = perf_counter()
    call()
    return perf_counter() - start


def ratio(call, baseline, rounds=21):
    """Return the median ratio of two calls' times, taken in turn with BLAS on one thread."""
    with threadpool_limits(1):
        call()
        baseline()
        return median(seconds(call) / seconds(baseline) for _ in range(rounds))


def typical(call, rounds=21):
    """Return the median time of a call that has run before, with BLAS on one thread."""
    with threadpool_limits(1):
        call()
        return median(seconds(call) for _ in range(rounds))
