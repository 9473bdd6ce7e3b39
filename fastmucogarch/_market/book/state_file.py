"""A filter's state as a file, from which it goes on as if it had never stopped.

Format 1 is one line of JSON, the arrays that it refers to, and a CRC-32 of both in four bytes. In
the JSON an array is {"dtype", "shape", "offset"}, and its offset counts from the end of the line.
All is little-endian, and arrays are in C order.
"""

import json
import math
import zlib
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastmucogarch_kernels.screen.judge import Rows

from ..._core.clock import own_clock
from ..._core.files import PathLike, atomic_writer, check_format, reading_fields
from ..._core.parallel import serial_blas
from ..._core.returns import Returns, read_only, times_of
from ..._core.state import FilterState, LastRow
from ..._engine.model import MatrixProcess
from ..._engine.process import Process
from ..._version import __version__
from ..components.model import ComponentProcess
from ..components.riskless import WithRiskless
from ..prices.adjustment import Adjustment, PriceAdjustment
from ..prices.screen import Tail
from ..risk.filter import FilterResult, Recent, Segment
from ..risk.residuals import SPARE_STEPS, Residuals
from .corrections import CORRECTABLE_ROWS

KIND = "fastmucogarch filter"
_NEWEST = 1
_CHECKSUM_BYTES = 4

Document = dict[str, Any]


class SavedFilter(NamedTuple):
    """What a file holds."""

    run: FilterResult
    model: Process  # As the user has it. The run's may have another step, or riskless assets.
    job: Document | None = None  # What the forecast command keeps from one night to the next.


@serial_blas
def write_filter(path: PathLike, saved: SavedFilter) -> None:
    """Write the file atomically."""
    run, process = saved.run, saved.model
    older, own = _kept_steps(run)
    document = {
        "format": KIND,
        "format_version": _NEWEST,
        "package_version": __version__,
        "model": _with_arrays(process.to_document()),
        "model_adjustment": None,
        "residual_tails": run.recent is not None,
        "delta": run.process.delta,
        "riskless": getattr(run.process, "riskless", ()),
        "adjustment": _adjustment_document(run.adjustment),
        "state": _state_document(run.state),
        "loglikelihood": run.loglikelihood,
        "older_steps": older and _segment_document(older),
        "own_steps": _segment_document(own),
        "residuals": run.residuals and run.residuals._asdict(),
        "job": saved.job,
    }
    _write(path, document)


@serial_blas
def read_filter(path: PathLike) -> SavedFilter:
    """Undo `write_filter`, or raise a `ValueError` that names the file."""
    document = _read(path)
    with reading_fields(path):
        kind = ComponentProcess if "components" in document["model"] else MatrixProcess
        model: Process = kind.from_document(document["model"])
        process = model.at_step(document["delta"])
        if document["riskless"]:
            process = WithRiskless(riskless=tuple(document["riskless"]), **process.arguments())
        adjustment = _adjustment_from(document["adjustment"])
        own, recent = _segment_from(document["own_steps"], adjustment.names), None
        if document["residuals"] is not None:
            residuals = Residuals(**document["residuals"])
            older = _segment_from(document["older_steps"], adjustment.names)
            recent = Recent(residuals.steps, (older, own), residuals)
        run = FilterResult(
            process=process,
            adjustment=adjustment,
            segment=own,
            state=_state_from(document["state"]),
            loglikelihood=document["loglikelihood"],
            kept=None,
            recent=recent,
        )
        return SavedFilter(run, model, document["job"])


def _kept_steps(run: FilterResult) -> tuple[Segment | None, Segment]:
    """Return the earlier steps that a revision may take back, and the last of the run's own."""
    returns = run.returns
    n = len(returns.values)
    count = min(n, CORRECTABLE_ROWS)
    latest = run.segment if run.recent is None else run.latest_steps(_revisable_steps(run))
    older = latest.returns.rows(0, len(latest.returns.values) - count)
    state = run.segment.state
    if count < n:
        _, state = run.process.filter_steps(older, latest.state)
    # Unlike returns, prices have their times even if they made no step.
    times = times_of(returns.labels) if returns.seasons is None else returns.labels
    own = returns.rows(n - count, n)._replace(labels=None if times is None else times[n - count :])
    return None if run.recent is None else Segment(latest.state, older), Segment(state, own)


def _revisable_steps(run: FilterResult) -> int:
    """Return a bound on the steps that the screen's rows span. Sparse bars span more than usual."""
    last = run.state.last
    if last is None or last.tail is None:
        return SPARE_STEPS
    return max(SPARE_STEPS, last.position - (last.tail.start.position if last.tail.start else 0))


# The parts, to plain values and arrays and back.


def _with_arrays(document: Document) -> Document:
    """Return a document with its matrices as arrays, which are far quicker than JSON's lists."""
    matrices = ("mean_volatility", "factors", "lead_lag")
    return {k: np.array(v) if k in matrices and v else v for k, v in document.items()}


def _adjustment_document(adjustment: Adjustment) -> Document:
    if isinstance(adjustment, PriceAdjustment):
        return {"prices": _with_arrays(adjustment.to_document())}
    return {"means": adjustment.means, "names": adjustment.names, "std_devs": adjustment.std_devs}


def _adjustment_from(document: Document) -> Adjustment:
    if "prices" in document:
        prices = document["prices"]  # Release 0.4.0 kept a part of the calendar apart.
        calendar = {**prices["calendar"], **prices.get("calendar_details", {})}
        return PriceAdjustment.from_document({**prices, "calendar": calendar})
    names = document["names"] and tuple(document["names"])
    return Adjustment(document["means"], names, document["std_devs"])


def _segment_document(segment: Segment) -> Document:
    state, returns = segment
    arrays = {name: getattr(returns, name) for name in ("values", "spans", "first_rows", "scales")}
    times = None if returns.labels is None else _times_document(returns.labels)
    return {"state": _state_document(state._replace(last=None)), "times": times, "returns": arrays}


def _segment_from(document: Document, names: tuple[str, ...] | None) -> Segment:
    labels = document["times"] and _times_from(document["times"])
    returns = Returns(**document["returns"], names=names, labels=labels)
    state = _state_from(document["state"])
    return Segment(state, returns._replace(values=read_only(returns.values)))


def _state_document(state: FilterState) -> Document:
    return {**state._asdict(), "last": state.last and _row_document(state.last)}


def _state_from(document: Document) -> FilterState:
    return FilterState(**{**document, "last": document["last"] and _row_from(document["last"])})


def _row_document(last: LastRow) -> Document:
    import pandas as pd

    document = {**last._asdict(), "time": _times_document(pd.DatetimeIndex([last.time]))}
    if (tail := last.tail) is not None:
        start = tail.start and _row_document(tail.start)
        memories = {"before": tail.before, "after": tail.after}
        document["tail"] = {"rows": tail.rows._asdict(), **memories, "start": start}
    return document


def _row_from(document: Document) -> LastRow:
    if (tail := document["tail"]) is not None:
        origin = partial(copy, tail["start"] and _row_from(tail["start"]))
        tail = Tail(Rows(**tail["rows"]), tail["before"], tail["after"], origin)
    return LastRow(**{**document, "time": _times_from(document["time"])[0], "tail": tail})


def _times_document(index: Any) -> Document:
    zone = own_clock(index).zone if len(index) else index.tz and "UTC"
    name = index.name if isinstance(index.name, str) else None
    return {"counts": index.asi8, "unit": index.unit, "zone": zone, "name": name}


def _times_from(document: Document) -> Any:
    import pandas as pd

    stamps = document["counts"].view(f"datetime64[{document['unit']}]")
    index = pd.DatetimeIndex(stamps, name=document["name"])
    return index.tz_localize("UTC").tz_convert(document["zone"]) if document["zone"] else index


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
        raise ValueError(f"{path} is a fit, not a filter's state: it is for load(), or --model.")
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
        array = np.frombuffer(summed, entry["dtype"], count, offset).reshape(entry["shape"])
        return array.astype(array.dtype.newbyteorder("="))  # A copy that is aligned and writable.

    with reading_fields(path):
        return dict(json.loads(header, object_hook=with_array))
