"""Times as ratios, which a noisy machine disturbs far less than seconds."""

from statistics import median
from time import perf_counter

from threadpoolctl import threadpool_limits

from .baselines import unit


def seconds(call):
    start = perf_counter()
    call()
    return perf_counter() - start


def ratio(call, baseline=unit, rounds=21):
    """Return the median ratio of two calls' times, taken in turn with BLAS on one thread."""
    with threadpool_limits(1):
        call()
        baseline()
        return median(seconds(call) / seconds(baseline) for _ in range(rounds))


def units(call):
    """Return the time in U of a long call, which runs once."""
    before = [seconds(unit) for _ in range(20)]
    taken = seconds(call)
    return taken / median(before + [seconds(unit) for _ in range(20)])
