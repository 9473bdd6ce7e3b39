"""Speed over another checkout's.

python -m asv_benchmarks.figures.gains CHECKOUT [NAME ...]

Each checkout has a process of its own, and the two take turns. Both are given the same returns.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from statistics import median

from ..benchmarks import commands, jobs
from ..benchmarks.timing import seconds

ROOT = Path(__file__).parents[2]
#: The rounds of each job, and then of each command.
JOBS = {"simulation": 41, "simulation_complex": 21, "simulation_defective": 21, "criterion": 41}
JOBS |= {"accumulate": 11, "fit": 21, "fit_with_noise": 21, "fit_five": 3, "fit_eight": 1}
JOBS |= {"criterion_ten": 5, "gradient_ten": 5, "indirect": 3, "qml_five": 1}
JOBS |= {f"{work}_{d}": 21 for work in ("gradient", "batch") for d in ("two", "three", "five")}
JOBS |= {"paper_study": 5}
JOBS |= {"simulation_five": 21, "simulation_ten": 11, "simulation_short": 21}
JOBS |= {"simulation_components": 41, "simulation_components_five": 21}
JOBS |= {"simulation_components_five_two_threads": 21, "simulation_slow_two_threads": 21}
COMMANDS = {"demo_first": 2, "forecast_first": 2, "three_assets_first": 2, "demo_billion": 1}


@cache
def _ready(name):
    call = getattr(jobs, name)()
    call()
    return call


def serve():
    """Answer each name on standard input with a time."""
    warnings.simplefilter("ignore")
    for name in map(str.strip, sys.stdin):
        print(getattr(commands, name)() if name in COMMANDS else seconds(_ready(name)), flush=True)


def _worker(checkout, samples):
    path = os.pathsep.join(map(str, [checkout, checkout / "kernels"]))
    env = os.environ | {"PYTHONPATH": path, "BENCHMARK_SAMPLES": samples}
    env["OPENBLAS_NUM_THREADS"] = "1"
    # The package comes from the checkout, and then these benchmarks from here.
    code = f"import fastmucogarch, sys; sys.path.insert(0, {str(ROOT)!r}); "
    code += "from asv_benchmarks.figures.gains import serve; serve()"
    command = [sys.executable, "-P", "-c", code]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=env, text=True, **pipes)


def _ask(worker, name):
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main(checkout, *names):
    rounds = JOBS | COMMANDS
    with ExitStack() as stack:
        samples = stack.enter_context(tempfile.TemporaryDirectory())
        workers = [stack.enter_context(_worker(root, samples)) for root in (Path(checkout), ROOT)]
        print("| Work | Other, s | This, s | Gain |\n|---|---|---|---|")
        for name in names or rounds:
            times = [[_ask(worker, name) for worker in workers] for _ in range(rounds[name])]
            other, this = map(median, zip(*times, strict=True))
            gain = median(theirs / ours for theirs, ours in times)
            print(f"| {name} | {other:.3g} | {this:.3g} | {gain:.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:] or sys.exit(__doc__))
