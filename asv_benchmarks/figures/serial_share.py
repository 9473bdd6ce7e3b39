"""The share of `accumulate` that stays serial on a cluster, and what it allows.

python -m asv_benchmarks.figures.serial_share [N]

N returns of Example 1, 10⁹ by default, are accumulated on a local Dask cluster of two processes.
Its scheduler lives in this process, so all the processor time that is used here counts as serial.
That time goes with the number of tasks, and the workers' with the number of returns.
"""

import sys
from math import ceil
from time import process_time

from distributed import Client, LocalCluster

import fastmucogarch as fm
from fastmucogarch._engine.statistics.simulated import _tasks

from ..benchmarks.workloads import EXAMPLE, with_lanes

LONG, CORES = 10**12, (100, 1000)


def task_count(n):
    return len(_tasks(EXAMPLE.simulator(), n, fm.MomentAccumulator(2, kernel="batch")))


def measure(n):
    """Return the processor's seconds here and on the workers."""
    with_lanes(EXAMPLE).accumulate(10**5)  # The workers then find all kernels in the cache.
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        EXAMPLE.accumulate(10**7, executor=client)
        workers, here = sum(client.run(process_time).values()), process_time()
        EXAMPLE.accumulate(n, seed=0, executor=client)
        return process_time() - here, sum(client.run(process_time).values()) - workers


def main(n="1e9"):
    n = int(float(n))
    serial, parallel = measure(n)
    a_task, a_return = serial / task_count(n), parallel / n
    print(f"Serial: {1e3 * a_task:.1f} ms a task. Workers: {1e9 * a_return:.1f} ns a return.\n")
    print("| Returns | Tasks | Work, core-seconds | Serial, s | Serial share |")
    print("|---|---|---|---|---|")
    for size in (n, LONG):
        tasks = task_count(size)
        work, serial = a_return * size, a_task * tasks
        share = serial / (serial + work)
        print(f"| {size:.0e} | {tasks:,} | {work:,.0f} | {serial:.2g} | {share:.2%} |")
    print(f"\nFor {LONG:.0e} returns, if none of the serial work overlaps with the rest:")
    for cores in CORES:
        print(f"  {cores:,} cores: {serial + ceil(tasks / cores) * work / tasks:,.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
