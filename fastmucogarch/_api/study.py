"""Monte Carlo studies."""

from typing import Any

from .._core.arguments import one_of, whole
from .._core.files import PathLike
from .._core.parallel import Seed, as_sequence, check_executor, thread_count
from .._engine.process import Process
from .._engine.study import Design, as_estimators, as_grid, complete, stored_seed
from .._engine.study_results import Study
from .lookup import method_named
from .models import MUCOGARCH


def study(
    model: Any,
    *,
    sizes: Any = (1_000, 10_000, 100_000),
    lags: Any = (10,),
    estimators: Any = None,
    replications: int = 500,
    seed: Seed = None,
    out: PathLike | None = None,
    n_jobs: int | None = None,
    executor: Any = None,
    scheme: str = "exact",
    substeps: int = 10,
    start: str = "blind",
    progress: bool | None = None,
) -> Study:
    """Simulate samples of a model, and fit each by every estimator and number of lags.

    Parameters
    ----------
    model : MUCOGARCH or ComponentCOGARCH
        The truth. The fits are given its noise and step, unless their options say otherwise.
    sizes, lags : int or sequence of int
    estimators : sequence or mapping, optional
        Each is a method of `fit`, a weighting of GMM ("identity", "diagonal", "basic",
        "truncated", "hac"), a dict of options for `fit`, or a function of the returns that gives a
        result or a θ. A mapping gives them labels, unless its keys are options. The default is
        GMM, or "components" for a component model.
    replications : int
        Samples of each size.
    seed : int, SeedSequence or Generator, optional
        Fixes the numbers, wherever they are computed. None takes that of a study in `out`.
    out : path, optional
        A folder for results as they come, and for the tables as CSV. The same call resumes a study
        that was stopped, and reopens one that is complete.
    n_jobs : int, optional
        Threads, if there is no executor; all cores by default.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
    scheme, substeps
        As in `MUCOGARCH.simulate`.
    start : {"blind", "truth"}
        Whether each fit finds its own starts, or starts at the true parameters.
    progress : bool, optional
        Whether to show a bar on standard error; by default, if that is a terminal.

    Examples
    --------
    >>> model = fm.presets.example1()
    >>> study = fm.study(model, sizes=20_000, replications=4, seed=0, progress=False)
    >>> study.bias.shape
    (1, 10)
    """
    if not isinstance(model, Process):
        raise ValueError(f"model is {model!r}; pass a MUCOGARCH or a ComponentCOGARCH.")
    check_executor(executor)
    usual = "gmm" if isinstance(model, MUCOGARCH) else "components"
    labelled = as_estimators(usual if estimators is None else estimators, usual)
    design = Design(
        model,
        as_grid("sizes", sizes),
        as_grid("lags", lags),
        labelled,
        whole("replications", replications),
        as_sequence(stored_seed(out) if seed is None and out is not None else seed),
        scheme,
        whole("substeps", substeps),
        one_of("start", start, ("blind", "truth")),
        {options["method"]: method_named(options["method"]) for options in labelled.values()},
    )
    return complete(design, out, thread_count(n_jobs), executor, progress)
