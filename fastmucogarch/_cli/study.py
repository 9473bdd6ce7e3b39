"""`fastmucogarch study`."""

import sys
from contextlib import AbstractContextManager, nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .._api.study import study
from .inputs import Arguments, chosen_model, given, refuse
from .paper_study import run_paper


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    if find_spec("distributed") is None:
        raise ImportError(
            "--scheduler needs Dask: pip install 'dask[distributed]', or the extra 'cluster'."
        )
    from distributed import Client

    try:
        return Client(address, timeout=10, set_as_default=False)
    except OSError as error:
        raise ValueError(
            f"--scheduler is {address}, where no Dask scheduler answers; start one."
        ) from error


def run(arguments: Arguments) -> None:
    paper, plots = "paper" in arguments, "no_plots" not in arguments
    out: Any = arguments.get("out", "paper-study" if paper else None)
    if paper:
        refuse(arguments, ("delta", "estimators", "scheme", "substeps"), "with --paper")
        if "model" in arguments:
            raise ValueError("--paper has its own models; leave out MODEL.")
    if out and plots and find_spec("matplotlib") is None:
        print("warning: the report will have no figures: pip install matplotlib", file=sys.stderr)
        plots = False
    options = given(arguments, "sizes", "lags", "replications", "start", "seed", "n_jobs")
    with _cluster(arguments.get("scheduler")) as executor:
        options.update(executor=executor, progress=not arguments["quiet"])
        if paper:
            print(run_paper(out, plots, **{"seed": 0, **options}))
        else:
            options.update(given(arguments, "estimators", "scheme", "substeps"))
            result = study(chosen_model(arguments), out=out, **options)
            print(result)
            if out:
                result.report(out, plots=plots)
    if out:
        print(f"The report is {Path(out) / 'report.html'}", file=sys.stderr)
