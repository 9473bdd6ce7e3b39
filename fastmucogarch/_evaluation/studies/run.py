"""Runs a study: on threads, on an executor or on a cluster, and on from where it stopped."""

from contextlib import closing
from typing import Any

from ..._runtime.cautions import announce
from ..._runtime.executors import run_tasks
from ..._runtime.files import PathLike
from ..._runtime.progress import progress_bar
from ..._version import __version__
from .design import Design
from .folder import Folder
from .report import write_tables
from .results import Study, collect


def complete(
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
        closing(run_tasks(design.run, tasks, threads=threads, executor=executor)) as finished,
    ):
        for _, part in finished:
            if folder is not None:
                folder.add(part)
            records += part
            advance(len(part))
    result = collect(design, records)
    if folder is not None:
        write_tables(result, folder.path)
    return result
