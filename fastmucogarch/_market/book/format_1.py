"""The migration of a filter's state of format 1.

It has the latest steps with the states before them, and only the later rows as they were sent: the
command's ledger of some thousands, or else the screen's hundred or so, or else the last alone.
"""

from dataclasses import replace

import numpy as np

from ..._core.state import FilterState, LastRow
from ..._engine.process import Process
from ..prices.adjustment import Adjustment, PriceAdjustment, with_splits_and_holidays
from ..prices.corrections import Table
from ..risk.filter import FilterResult, FitRecord, filter_rows
from ..risk.history import ENOUGH_FOR_A_START, Checkpoint, Segment, first_difference
from . import parts
from .parts import Document


def migrated(document: Document, process: Process) -> FilterResult:
    """Return the filter of a file's rows, from the mean state or else from its oldest one."""
    adjustment, job = _adjustment(document, process.dim), document["job"] or {}
    segments = [
        parts.segment_from(document[name], process, adjustment)
        for name in ("older_steps", "own_steps")
        if name == "own_steps" or document[name] is not None
    ]
    table, fit = _table(document, process, adjustment, segments[-1]), _fit(document, adjustment)
    is_whole = job.get("span") is not None and job["span"][0] == job["ledger"]["times"][0]
    if is_whole or len(table.values) >= ENOUGH_FOR_A_START:
        start = Checkpoint(0, process.first_state())
        return filter_rows(process, adjustment, adjustment.from_table(table), start, fit)
    return _from_stored_steps(document, process, adjustment, table, segments, fit)


def _from_stored_steps(
    document: Document,
    process: Process,
    adjustment: Adjustment,
    table: Table,
    segments: list[Segment],
    fit: FitRecord | None,
) -> FilterResult:
    stored = total = sum(len(segment.returns.values) for segment in segments)
    residuals = document["residuals"] and parts.residuals_from(document["residuals"], process.dim)
    if residuals is not None:
        total = residuals.steps
    while len((steps := adjustment.steps(adjustment.from_table(table))).returns.values) > stored:
        table = table.since(len(table.values) // 2)
    count, own = len(steps.returns.values), segments[-1]
    end = parts.state_from(document["state"], process)
    state = _state_after(process, segments, stored - count) if count else end
    start = Checkpoint(total - count, state)
    run = filter_rows(process, adjustment, adjustment.from_table(table), start, fit)

    # Few rows make a rough start for the screen and the lead-lag mean. So the stored figures stand,
    # unless today's screen sees a split or other steps.
    shared = min(count, len(own.returns.values))
    is_same = first_difference(own.returns.last(shared), steps.returns.last(shared)) == shared
    if count > shared and (not is_same or any(x.kind == "split" for x in steps.findings)):
        history = run.history._replace(residuals=residuals and residuals.until(start.step))
        return replace(run, history=history)
    last, old = run.state.last, document["state"]["last"]
    if last is None and old is not None:
        last = LastRow(parts.times_from(old["time"], 1)[0])
    if last is not None and adjustment.lead_lag is not None:
        last = last._replace(next_mean=parts.array(old, "next_mean", process.dim))
    history = run.history._replace(residuals=residuals)
    return replace(run, segment=own, state=end._replace(last=last), history=history)


def _state_after(process: Process, segments: list[Segment], steps: int) -> FilterState:
    first = segments[0]
    if steps > len(first.returns.values):
        return _state_after(process, segments[1:], steps - len(first.returns.values))
    return process.filter_steps(first.returns.rows(0, steps), first.state)[1]


def _adjustment(document: Document, d: int) -> Adjustment:
    if "prices" not in document["adjustment"]:
        return parts.adjustment_from({**document["adjustment"], "screen": "off"}, d)
    prices = with_splits_and_holidays({"calendar_details": {}, **document["adjustment"]["prices"]})
    if prices["calendar"]["kind"] in ("days", "hours"):
        holidays = parts.array(document["state"]["last"], "holidays", None, dtype=np.int64)
        prices["calendar"]["holidays"] = holidays.tolist()
    return parts.adjustment_from({"prices": prices}, d)


def _table(document: Document, process: Process, adjustment: Adjustment, own: Segment) -> Table:
    last = document["state"]["last"]
    if document["job"] is not None:
        times, values = document["job"]["ledger"]["times"], document["job"]["ledger"]["values"]
    elif not isinstance(adjustment, PriceAdjustment):
        return adjustment.table(own.returns)
    elif last["tail"] is not None:
        times, values = last["tail"]["rows"]["times"], last["tail"]["rows"]["logs"]
    else:
        rows = {"times": last["time"], "values": last["logs"][None]}
        return parts.table_from(rows, process, adjustment)
    name = (document["own_steps"]["times"] or {}).get("name")
    index = {"counts": times, "unit": "us", "zone": last["time"]["zone"], "name": name}
    return parts.table_from({"times": index, "values": values}, process, adjustment)


def _fit(document: Document, adjustment: Adjustment) -> FitRecord | None:
    job = document["job"] or {"options": {}, "span": None}
    if document["residuals"] is None and not job["options"]:
        return None
    options = {"method": "components" if "components" in document["model"] else "qml"}
    span = job["span"]
    if isinstance(adjustment, PriceAdjustment):
        options, span = options | adjustment.options, adjustment.span or span
    return parts.fit_from({"steps": 0, "options": options | job["options"], "span": span})
