"""`fastmucogarch study`."""

import sys
from pathlib import Path
from typing import Any

from .._api.study import study
from .inputs import Arguments, chosen_model, given, refuse
from .paper_study import run_paper
from .reports import cluster, wants_plots


def run(arguments: Arguments) -> None:
    paper = "paper" in arguments
    out: Any = arguments.get("out", "paper-study" if paper else None)
    if paper:
        refuse(arguments, ("delta", "estimators", "scheme", "substeps"), "with --paper")
        if "model" in arguments:
            raise ValueError("--paper has its own models; leave out MODEL.")
    plots = bool(out) and wants_plots(arguments)
    options = given(arguments, "sizes", "lags", "replications", "start", "seed", "n_jobs")
    with cluster(arguments) as executor:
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
