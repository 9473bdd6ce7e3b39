"""The runs of do Rêgo Sousa and Stelzer's paper: `demo`, and their Monte Carlo study.

The study's imports are local, so that the demo starts without pandas.
"""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from fastmucogarch_kernels.gmm.descent import minimise
from fastmucogarch_kernels.options import awaits_compiling

from .. import presets
from .._api.gmm import GMM
from .._core.files import PathLike
from .._core.options import checked_options
from .._core.parallel import thread_count
from .._engine.estimators.gmm_search import search
from .._engine.estimators.matrices import matrix_parameters
from .._engine.moments import MomentMap
from .._engine.parameters import parameters
from .inputs import MOST_HELD, Arguments, cluster, given, progress
from .parser import with_flags

if TYPE_CHECKING:
    import pandas as pd

    from .._engine.study_results import Study

# The design of the paper's study.
SIZES, LAGS = (1_000, 10_000, 100_000), (2, 5, 10)
_ONE_STEP = {"weighting": "identity", "scale": 1}
_WEIGHTINGS = {
    "1 step": _ONE_STEP,
    "basicCOV": {"weighting": "basic"},
    "fullCOV": {"weighting": "truncated", "bandwidth": 10},
    "diagCOV": {"weighting": "diagonal"},
}
# The paper's table for SAP and Siemens, in thousandths and in the order of θ.
_PRINTED_BIAS = {
    "1 step": (-24, 16, 86, 164, 10, -85, -81, 91, 147, 136),
    "basicCOV": (-94, -26, 120, 170, 14, -76, -77, 129, 148, 157),
    "fullCOV": (-55, 40, 121, 151, -43, -91, -162, 248, 176, 315),
    "diagCOV": (-73, -34, 100, 169, 31, -72, -58, 83, 148, 137),
}
_PRINTED_STD = {
    "1 step": (101, 123, 88, 109, 80, 73, 72, 112, 93, 91),
    "basicCOV": (84, 112, 86, 108, 91, 81, 85, 113, 101, 103),
    "fullCOV": (207, 261, 169, 193, 402, 398, 650, 909, 645, 1137),
    "diagCOV": (100, 112, 93, 110, 67, 65, 62, 168, 139, 126),
}
_TITLES = {
    "example1": "Example 1",
    "example2": "Example 2",
    "sap_siemens": "SAP and Siemens, at Δ = 0.1 (the paper gives no step)",
}


def demo(arguments: Arguments) -> None:
    """Simulate Example 1, and fit it without knowing the truth."""
    with cluster(arguments) as executor, _search_compiling(arguments.get("n_jobs")) as wait:
        _demonstrate(arguments, executor, wait)


def _demonstrate(arguments: Arguments, executor: Any, wait: Callable[[], object]) -> None:
    model, n, threads = presets.example1(), arguments["n"], given(arguments, "n_jobs")
    options = {"seed": arguments.get("seed", 0), **threads}
    print(f"Example 1 of the paper: {n:,} returns of {model.dim} assets, fitted by GMM", flush=True)
    marks = {"": perf_counter()}
    returns: Any
    if n <= MOST_HELD and executor is None:
        returns = model.simulate(n, **options).returns
        marks["simulation"] = perf_counter()
    else:
        returns = model.accumulate(n, executor=executor, progress=progress(arguments), **options)
        marks["simulation and accumulation"] = perf_counter()
    gmm = GMM(returns, noise=model.noise, **given(arguments, "n_jobs", "estimate_noise"))
    marks["sample moments"] = perf_counter()
    wait()
    result = gmm.fit()
    marks["search and standard errors"] = perf_counter()

    fitted = result._estimate
    truth = matrix_parameters(model, fitted.options).values()
    print(f"\n{'':<8}{'true':>10}{'estimate':>12}{'std. error':>12}")
    for row in zip(gmm.param_names, truth, fitted.values, fitted.errors, strict=True):
        print("{:<8}{:>10.4f}{:>12.4f}{:>12.4f}".format(*row))
    for name, value, error in fitted.noise_rows():
        print(f"The noise's {name} is estimated at {value:.4f}, with an error of {error:.4f}.")
    if fitted.no_inference_reason:
        print(with_flags(fitted.no_inference_reason))
    print(f"\nThe search {'converged' if result.converged else 'did NOT converge'}.")
    print("\nTime of each stage, with that of compiling on a first run")
    for before, (stage, after) in zip(marks.values(), list(marks.items())[1:], strict=False):
        print(f"  {stage:<30}{after - before:8.3f} s")


@contextmanager
def _search_compiling(n_jobs: int | None) -> Iterator[Callable[[], object]]:
    """Compile GMM's search in a second process meanwhile, if there is a core and work to do.

    Yield a function that waits for it, which is quicker than to start the same work again.
    The two meet in the cache, so if the second fails, the first merely compiles the search itself.
    """
    helper = None
    with ExitStack() as stack:
        if thread_count(n_jobs) > 1 and awaits_compiling(minimise):
            with suppress(OSError):
                quiet = subprocess.DEVNULL
                command = [sys.executable, "-m", __name__]
                helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                stack.enter_context(helper)
                stack.callback(helper.kill)
        yield lambda: helper and helper.wait()


def _search_once() -> None:
    """Take one step of the search, which compiles it."""
    model = presets.example1()
    moments = MomentMap(parameters(model.dim, "symmetric"), model.noise, model.delta, 2)
    theta = np.array(list(matrix_parameters(model, {"structure": "symmetric"}).values()))
    target = 1.01 * moments.evaluate(theta)[1][0]
    box = np.array([theta - 1, theta + 1])
    options = checked_options("gmm", {"max_iterations": 1})
    search(moments, target, np.ones((1, len(target))), box, [theta], 1, options)


def run_paper(
    out: PathLike, plots: bool, sizes: Any = SIZES, lags: Any = LAGS, **options: Any
) -> str:
    """Run all three studies into a folder, write the report, and return the main tables as text."""
    from .._api.study import study
    from .._core.html import html_table, write_csv
    from .._engine.study import require_free
    from .._engine.study_results import write_page, write_section

    out = Path(out)
    if not (out / "example1").is_dir():
        require_free(out)
    studies = run_examples(out, sizes, lags, **options)
    studies["sap_siemens"] = study(
        presets.sap_siemens(), sizes=12_135, lags=15, estimators=_WEIGHTINGS, scheme="euler",
        out=out / "sap_siemens", **options,
    )  # fmt: skip
    comparison, caption = _comparison(studies["sap_siemens"]), "Beside the paper's table"
    write_csv(comparison, out / "comparison.csv")
    sections = [
        write_section(studies[name], out / name, title, plots) for name, title in _TITLES.items()
    ]
    write_page(out, "The paper's Monte Carlo study", [*sections, html_table(caption, comparison)])
    tables = {
        **{title: studies[name].overview for name, title in _TITLES.items()},
        caption: comparison,
    }
    return "\n\n".join(
        f"{title}\n{table.to_string(float_format='{:.3f}'.format)}"
        for title, table in tables.items()
    )


def run_examples(
    out: Path | None, sizes: Any = SIZES, lags: Any = LAGS, **options: Any
) -> dict[str, "Study"]:
    """Run Examples 1 and 2. With Δ = 0.1, ten substeps are the paper's Euler step of 0.01."""
    from .._api.study import study

    return {
        name: study(
            getattr(presets, name)(), sizes=sizes, lags=lags, estimators={"1 step": _ONE_STEP},
            scheme="euler", out=out and out / name, **options,
        )
        for name in ("example1", "example2")
    }  # fmt: skip


def _comparison(ours: "Study") -> "pd.DataFrame":
    import pandas as pd

    rows = {}
    for name, printed in (("bias", _PRINTED_BIAS), ("std", _PRINTED_STD)):
        table = getattr(ours, name).droplevel(["n", "lags"])
        for label, values in printed.items():
            rows[name, label, "here"] = table.loc[label].to_numpy()
            rows[name, label, "paper"] = np.divide(values, 1000)
    index = pd.MultiIndex.from_tuples(rows, names=["statistic", "estimator", "source"])
    return pd.DataFrame(list(rows.values()), index=index, columns=ours.bias.columns)


if __name__ == "__main__":
    _search_once()
