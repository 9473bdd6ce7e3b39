"""A filter's state as a file, from which it goes on as if it had never stopped.

It is one line of JSON, the arrays that it refers to, and a CRC-32 of both in four bytes. In
the JSON an array is {"dtype", "shape", "offset"}, and its offset counts from the end of the line.
All is little-endian, and arrays are in C order.
"""

import json
import math
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arguments import one_of
from ..._core.files import PathLike, atomic_writer, check_format, reading_fields
from ..._core.messages import advice
from ..._core.parallel import serial_blas
from ..._core.state import LastRow
from ..._engine.process import Process
from ..._version import __version__
from ..prices.adjustment import Adjustment, PriceAdjustment
from ..prices.findings import doubts
from ..risk.filter import FilterResult
from ..risk.history import Checkpoint, History
from . import format_1, parts
from .parts import Document

KIND = "fastmucogarch filter"
_NEWEST = 2
_CHECKSUM_BYTES = 4
_DTYPES = ("<f8", "<i8", "|i1")
_OWN_STEPS = 32  # Of the result that is saved, for a loaded one to show.
_LEAD_LAG_ARRAYS = ("next_mean", "accrued_mean")


class SavedFilter(NamedTuple):
    """What a file holds."""

    run: FilterResult
    model: Process  # As the user has it. The run's may have another step, or riskless assets.
    kind: str = "auto"  # What the command's files held, which a few later rows could not show.


@serial_blas
def write_filter(path: PathLike, saved: SavedFilter) -> None:
    """Write the file atomically."""
    run, history = saved.run, saved.run.history
    table = history.table
    own = run.since(history.steps - min(len(run.returns.values), _OWN_STEPS))
    document = {
        "format": KIND,
        "format_version": _NEWEST,
        "package_version": __version__,
        "model": parts.model_document(saved.model),
        "delta": run.process.delta,
        "riskless": getattr(run.process, "riskless", ()),
        "adjustment": parts.adjustment_document(run.adjustment),
        "fit": run.fit and run.fit._asdict(),
        "kind": "prices" if isinstance(run.adjustment, PriceAdjustment) else saved.kind,
        "rows": {"times": parts.times_document(table.index), "values": table.values},
        "checkpoints": [
            {"steps": step, **parts.state_document(state)} for step, state in history.checkpoints
        ],
        "steps": history.steps,
        "state": parts.state_document(run.state),
        "last": run.state.last and _last_document(run.state.last),
        "loglikelihood": run.loglikelihood,
        "own_steps": parts.segment_document(own),
        "residuals": run.residuals and run.residuals._asdict(),
    }
    _write(path, document)


def _last_document(last: LastRow) -> Document:
    time = parts.times_document(pd.DatetimeIndex([last.time]))
    return {"time": time, **{name: getattr(last, name) for name in _LEAD_LAG_ARRAYS}}


@serial_blas
def read_filter(path: PathLike) -> SavedFilter:
    """Undo `write_filter`, or raise a `ValueError` that names the file."""
    document = _read(path)
    with reading_fields(path):
        model, process = parts.models_from(document)
        if document["format_version"] == 1:
            run = format_1.migrated(document, process)
            is_prices = isinstance(run.adjustment, PriceAdjustment)
            kind = "prices" if is_prices else (document["job"] or {"kind": "auto"})["kind"]
        else:
            run, kind = _run_from(document, process), document["kind"]
        return SavedFilter(run, model, one_of("kind", kind, ("auto", "prices", "returns")))


def _run_from(document: Document, process: Process) -> FilterResult:
    adjustment = parts.adjustment_from(document["adjustment"], process.dim)
    table = parts.table_from(document["rows"], process, adjustment)
    checkpoints = tuple(
        Checkpoint(parts.count(each, "steps"), parts.state_from(each, process))
        for each in document["checkpoints"]
    )
    fit, residuals = None, None
    if document["fit"] is not None or document["residuals"] is not None:
        fit = parts.fit_from(document["fit"])
        residuals = parts.residuals_from(document["residuals"], process.dim)
    own = parts.segment_from(document["own_steps"], process, adjustment)
    made = adjustment.steps(adjustment.from_table(table))
    last, count = _last_from(document["last"], adjustment, made.last), len(made.returns.values)

    steps = parts.count(document, "steps")
    counts = [*(checkpoint.step for checkpoint in checkpoints), steps]
    if not checkpoints or counts != sorted(counts) or steps - counts[0] != count:
        raise ValueError("its checkpoints do not match its rows")
    if len(own.returns.values) > steps or (residuals is not None and residuals.steps != steps):
        raise ValueError("its residuals or its latest steps do not match its rows")
    run = FilterResult(
        process=process,
        adjustment=adjustment,
        segment=own,
        state=parts.state_from(document["state"], process)._replace(last=last),
        loglikelihood=float(document["loglikelihood"]),
        history=History((table,), checkpoints, steps, residuals, doubts(made.findings)),
        fit=fit,
    )
    vars(run)["all_steps"] = made
    return run


def _last_from(stored: Document, adjustment: Adjustment, of_rows: LastRow | None) -> LastRow | None:
    """Return the last row. That of prices follows from the rows, but for its last bits."""
    if not isinstance(adjustment, PriceAdjustment):
        return None if stored is None else LastRow(parts.times_from(stored["time"], 1)[0])
    assert of_rows is not None
    if adjustment.lead_lag is None:
        return of_rows
    d = len(adjustment.names)
    return of_rows._replace(**{name: parts.array(stored, name, d) for name in _LEAD_LAG_ARRAYS})


# The bytes.


def _write(path: PathLike, document: Document) -> None:
    arrays: list[np.ndarray] = []

    def plain(value: np.ndarray | np.generic) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        offset = sum(array.nbytes for array in arrays)
        arrays.append(np.ascontiguousarray(value, value.dtype.newbyteorder("<")))
        return {"dtype": arrays[-1].dtype.str, "shape": value.shape, "offset": offset}

    header = json.dumps(document, default=plain).encode() + b"\n"
    checksum = 0
    with atomic_writer(path) as stream:
        for part in (memoryview(header), *(array.reshape(-1).data for array in arrays)):
            stream.write(part)
            checksum = zlib.crc32(part, checksum)
        stream.write(checksum.to_bytes(_CHECKSUM_BYTES, "little"))


def _read(path: PathLike) -> Document:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    header = content[: content.find(b"\n") + 1]
    try:
        marks = dict(json.loads(header))
    except (ValueError, TypeError, RecursionError):
        marks = {}
    if marks.get("format") == "fastmucogarch fit":
        use = advice("load()", "--model")
        raise ValueError(f"{path} is a fit, not a filter's state: it is for {use}.")
    check_format(marks, path, KIND, _NEWEST)  # First, since a newer format may be summed otherwise.
    summed = memoryview(content)[:-_CHECKSUM_BYTES]
    if zlib.crc32(summed) != int.from_bytes(content[-_CHECKSUM_BYTES:], "little"):
        raise ValueError(
            f"{path} is damaged: it is cut short or altered, since its checksum is wrong. Restore "
            "a copy, or start again from the whole history."
        )

    def with_array(entry: Document) -> Any:
        if entry.keys() != {"dtype", "shape", "offset"}:
            return entry
        count, offset = math.prod(entry["shape"]), len(header) + entry["offset"]
        if entry["dtype"] not in _DTYPES or min(entry["offset"], *entry["shape"], 0) < 0:
            raise ValueError(f"it has the array {entry}")
        array = np.frombuffer(summed, entry["dtype"], count, offset).reshape(entry["shape"])
        return array.astype(array.dtype.newbyteorder("="))  # A copy that is aligned and writable.

    with reading_fields(path):
        return dict(json.loads(header, object_hook=with_array))
