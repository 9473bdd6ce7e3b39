"""Runs a study: on threads, on an executor or on a cluster, and on from where it stopped."""

from collections.abc import Generator
from concurrent.futures import as_completed
from contextlib import closing
from typing import Any

from .._estimation.screening import announce
from .._model.process import MUCOGARCH
from .._runtime.arguments import one_of, whole
from .._runtime.files import PathLike
from .._runtime.progress import progress_bar
from .._runtime.seeds import Seed, as_sequence
from .._runtime.threads import ordered_map, thread_count
from .._version import __version__
from .design import Design, Record, Task, as_estimators, as_grid
from .folder import Folder, stored_seed
from .report import write_tables
from .results import Study, collect


def _execute(
    design: Design, tasks: list[Task], threads: int, executor: Any
) -> Generator[list[Record], None, None]:
    """Yield each task's records; closing the generator cancels the tasks that are left."""
    if executor is None:
        yield from ordered_map(design.run, tasks, threads)
        return
    if hasattr(executor, "get_executor"):  # A Dask client.
        executor = executor.get_executor(pure=False)
    futures = [executor.submit(design.run, task) for task in tasks]
    try:
        for future in as_completed(futures):
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


def study(
    model: MUCOGARCH,
    *,
    sizes: Any = (1_000, 10_000, 100_000),
    lags: Any = (10,),
    estimators: Any = ("gmm",),
    replications: int = 500,
    seed: Seed = None,
    out: PathLike | None = None,
    n_jobs: int | None = None,
    executor: Any = None,
    scheme: str = "exact",
    substeps: int = 10,
    start: str = "blind",
    progress: bool = True,
) -> Study:
    """Simulate samples of a model, and fit each by every estimator and number of lags.

    Parameters
    ----------
    model : MUCOGARCH
        The truth. The fits are given its noise and step.
    sizes, lags : int or sequence of int
    estimators : sequence or mapping
        Each is a method ("gmm", "qml", "indirect"), a weighting of GMM ("identity", "diagonal",
        "basic", "truncated", "hac"), or a dict of options for `fit`. A mapping gives them labels.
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
    progress : bool
        Whether to show a bar on standard error.
    """
    if not isinstance(model, MUCOGARCH):
        raise ValueError(f"model is {model!r}; pass a MUCOGARCH.")
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor is {executor!r}; pass an Executor or a Dask Client.")
    design = Design(
        model,
        as_grid("sizes", sizes),
        as_grid("lags", lags),
        as_estimators(estimators),
        whole("replications", replications),
        as_sequence(stored_seed(out) if seed is None and out is not None else seed),
        scheme,
        whole("substeps", substeps),
        one_of("start", start, ("blind", "truth")),
    )
    return _complete(design, out, thread_count(n_jobs), executor, progress)


def _complete(
    design: Design, out: PathLike | None, threads: int, executor: Any, progress: bool
) -> Study:
    """Compute what the folder lacks, and return the whole study."""
    folder = None if out is None else Folder(out, design)
    records = [] if folder is None else folder.records()
    tasks = list(design.tasks({(record["n"], record["replication"]) for record in records}))
    if tasks and folder is not None and folder.other_releases:
        mixed = (
            f"{folder.path} was begun by release {min(folder.other_releases)}, whose estimators "
            f"may differ from those of {__version__}. The study will hold results of both; for "
            "those of one, name another folder."
        )
        announce((mixed,))
    total = len(design.sizes) * design.replications * len(design.fits())
    with (
        progress_bar(total, "fits", progress, len(records)) as advance,
        closing(_execute(design, tasks, threads, executor)) as finished,
    ):
        for part in finished:
            if folder is not None:
                folder.add(part)
            records += part
            advance(len(part))
    result = collect(design, records)
    if folder is not None:
        write_tables(result, folder.path)
    return result
