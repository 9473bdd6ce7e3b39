"""What each short cut of the compiler saves.

python -m asv_benchmarks.figures.compiler [NAME ...]

A process for each short cut turns it off, and then simulates and fits both models from an empty
cache. Its CPU time is divided by that of a process with every short cut on. The processes take
turns of 50 ms, so that a machine whose speed drifts slows them all alike. This needs Unix.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import nullcontext
from pathlib import Path

TURN_SECONDS = 0.05
#: name ↦ what its process goes without. The first is the baseline, and "again" shows the noise.
VARIANTS = {
    "all": "Nothing",
    "again": "Nothing, a second time",
    "steps": "Leaving steps without machine code of their own",
    "references": "Uncounted references",
    "flags": "Options that are quick to compare",
    "collector": "The pause of the garbage collector",
    "passes": "Skipping unused passes",
    "stock": "All of them: stock Numba",
}


def turn_off(name):
    from fastmucogarch_kernels.compiler import linking, pipeline

    match name:
        case "steps":
            del linking.StepLibrary._optimize_final_module
            del linking.StepLibrary._finalize_final_module
        case "references":
            pipeline._NEWEST_TESTED = (0, 0)
        case "flags":
            pipeline._KernelFlags = lambda flags: flags
        case "collector":
            pipeline._collector_paused = nullcontext
        case "passes":
            pipeline._UNUSED_PASSES = pipeline._CLOSURE_PASSES = set()
        case "stock":
            os.environ["FASTMUCOGARCH_STOCK_NUMBA"] = "1"


def compile_without(name):
    """Print the CPU time of a first simulation and two first fits, nearly all of it compilation."""
    turn_off(name)
    import fastmucogarch as fm

    warnings.simplefilter("ignore", fm.ModelWarning)
    model, fit = fm.presets.example1(), fm.fit  # These import the modules, before the clock starts.
    start = time.process_time()
    returns = model.simulate(3000, seed=0, n_jobs=1).returns
    fit(returns, n_jobs=1)
    fit(returns, method="components", n_jobs=1)
    print(time.process_time() - start)


def start_paused(name, folder):
    code = f"from {__spec__.name} import compile_without; compile_without({name!r})"
    env = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, name))}
    process = subprocess.Popen([sys.executable, "-c", code], env=env, stdout=subprocess.PIPE)
    process.send_signal(signal.SIGSTOP)
    return process


def run_in_turns(processes):
    try:
        while running := [process for process in processes if process.poll() is None]:
            for process in running:
                process.send_signal(signal.SIGCONT)
                time.sleep(TURN_SECONDS)
                process.send_signal(signal.SIGSTOP)
    finally:
        for process in processes:
            process.kill()  # Ctrl-C does not reach one that is paused.


def main(names):
    if unknown := set(names) - set(VARIANTS):
        sys.exit(f"There is no short cut {unknown.pop()}; choose from {', '.join(VARIANTS)}.")
    with tempfile.TemporaryDirectory() as folder:
        chosen = dict.fromkeys(["all", *(names or VARIANTS)])
        processes = {name: start_paused(name, folder) for name in chosen}
        run_in_turns(processes.values())
    if failed := {name: each.returncode for name, each in processes.items() if each.returncode}:
        sys.exit(f"Some processes failed, with these exit statuses: {failed}")
    seconds = {name: float(process.communicate()[0]) for name, process in processes.items()}
    print("| Without | CPU seconds | Ratio |\n|---|---|---|")
    for name, taken in seconds.items():
        print(f"| {VARIANTS[name]} | {taken:.1f} | {taken / seconds['all']:.2f} |")


if __name__ == "__main__":
    main(sys.argv[1:])
