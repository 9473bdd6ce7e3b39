"""The parts of a filter as plain values and arrays, and back.

A checksum shows only that a file is as it was written. So on the way back every array's shape and
type is checked, before any kernel sees it. A fault raises what `reading_fields` reports as damage.
"""

import operator
from typing import Any

import numpy as np
import pandas as pd

from ..._core.clock import own_clock
from ..._core.returns import Returns, read_only, times_of
from ..._core.state import FilterState
from ..._engine.model import MatrixProcess
from ..._engine.process import Process
from ..components.model import ComponentProcess
from ..components.riskless import WithRiskless
from ..prices.adjustment import Adjustment, PriceAdjustment
from ..prices.corrections import Table
from ..prices.screen import checked_mode
from ..risk.filter import FitRecord
from ..risk.history import Segment
from ..risk.residuals import Residuals

Document = dict[str, Any]
_STATE_ARRAYS = ("Y", "pending_mean", "pending_covariance", "averages")


def array(
    document: Document, name: str, *shape: int | None, dtype: Any = float, gaps: bool = False
) -> Any:
    """Return a field that is an array of some shape, finite but for `gaps`. None is any size."""
    value = document[name]
    if not isinstance(value, np.ndarray) or value.dtype != dtype or value.ndim != len(shape):
        raise TypeError(f"{name} is not an array of {np.dtype(dtype)} with {len(shape)} dimensions")
    if any(size not in (None, found) for size, found in zip(shape, value.shape, strict=True)):
        raise ValueError(f"{name} has the shape {value.shape}, and not {shape}")
    if (np.isinf(value) if gaps else ~np.isfinite(value)).any():
        raise ValueError(f"{name} is not finite")
    return value


def count(document: Document, name: str) -> int:
    """Return a field that is a number of steps."""
    if not 0 <= (value := operator.index(document[name])) < 2**53:
        raise ValueError(f"{name} is {value}")
    return value


def model_document(model: Process) -> Document:
    """Return a model with its largest matrix as an array, which is far quicker than JSON."""
    document = model.to_document()
    return {k: np.array(v) if k == "mean_volatility" else v for k, v in document.items()}


def models_from(document: Document) -> tuple[Process, Process]:
    """Return the model as the user has it, and as it is filtered."""
    kind = ComponentProcess if "components" in document["model"] else MatrixProcess
    model: Process = kind.from_document(document["model"])
    process = model.at_step(document["delta"])
    if riskless := tuple(map(operator.index, document["riskless"])):
        process = WithRiskless(riskless=riskless, **process.arguments())
    return model, process


def adjustment_document(adjustment: Adjustment) -> Document:
    if isinstance(adjustment, PriceAdjustment):
        return {"prices": adjustment.to_document()}
    return {name: getattr(adjustment, name) for name in ("means", "names", "std_devs", "screen")}


def adjustment_from(document: Document, d: int) -> Adjustment:
    adjustment: Adjustment
    if "prices" in document:
        adjustment = PriceAdjustment.from_document(document["prices"])
    else:
        names = None if document["names"] is None else tuple(map(str, document["names"]))
        sizes = None if document["std_devs"] is None else array(document, "std_devs", d)
        screen = checked_mode(document["screen"])
        adjustment = Adjustment(array(document, "means", d), names, sizes, screen=screen)
    if adjustment.names is not None and len(adjustment.names) != d:
        raise ValueError(f"it names {len(adjustment.names)} assets, and its model has {d}")
    return adjustment


def fit_from(document: Document) -> FitRecord:
    span = None if document["span"] is None else tuple(map(operator.index, document["span"]))
    if span is not None and len(span) != 2:
        raise ValueError("its span is not two times")
    return FitRecord(count(document, "steps"), dict(document["options"].items()), span)


def state_document(state: FilterState) -> Document:
    return {name: getattr(state, name) for name in _STATE_ARRAYS}


def state_from(document: Document, process: Process) -> FilterState:
    like = state_document(process.first_state())
    # The paper's model marks an asset that has no price by NaN.
    gaps = "pending_mean" if isinstance(process, MatrixProcess) else None
    arrays = {
        name: array(document, name, *first.shape, gaps=name == gaps)
        for name, first in like.items()
        if first is not None
    }
    return FilterState(**arrays)


def segment_document(segment: Segment) -> Document:
    state, returns = segment
    arrays = {name: getattr(returns, name) for name in ("values", "spans", "first_rows", "scales")}
    # Unlike returns, prices have their times even if they made no step.
    times = (
        times_of(returns.labels) if len(returns.values) or returns.spans is None else returns.labels
    )
    return {"state": state_document(state), "times": times_document(times), "returns": arrays}


def segment_from(document: Document, process: Process, adjustment: Adjustment) -> Segment:
    arrays, of_prices = document["returns"], isinstance(adjustment, PriceAdjustment)
    has_gaps = of_prices or (adjustment.screen != "off" and arrays["spans"] is not None)
    values = read_only(array(arrays, "values", None, process.dim, gaps=has_gaps))
    returns = Returns(values, adjustment.names, times_from(document["times"], len(values)))
    if has_gaps:
        returns = returns._replace(
            spans=array(arrays, "spans", *values.shape, dtype=np.int64),
            first_rows=array(arrays, "first_rows", process.dim, dtype=np.int64),
            scales=None if adjustment.factors is None else array(arrays, "scales", *values.shape),
        )
    return Segment(state_from(document["state"], process), returns)


def table_from(document: Document, process: Process, adjustment: Adjustment) -> Table:
    of_prices = isinstance(adjustment, PriceAdjustment)
    values = array(document, "values", None, process.dim, gaps=of_prices)
    index = times_from(document["times"], len(values))
    if index is None and of_prices:
        raise ValueError("its prices have no times")
    if index is not None and (index.hasnans or (np.diff(index.asi8) <= 0).any()):
        raise ValueError("its rows are not in order of time")
    return Table(values, index)


def residuals_from(document: Document, d: int) -> Residuals:
    rows = array(document, "rows", None, 1 + d, gaps=True)
    log_variances = array(document, "log_variances", *rows.shape)
    if len(rows) > (steps := count(document, "steps")):
        raise ValueError("it has more residuals than steps")
    return Residuals(rows, log_variances, array(document, "market", d), steps)


def times_document(index: Any) -> Document | None:
    if index is None:
        return None
    zone = own_clock(index).zone if len(index) else index.tz and "UTC"
    name = index.name if isinstance(index.name, str) else None
    return {"counts": index.asi8, "unit": index.unit, "zone": zone, "name": name}


def times_from(document: Document | None, length: int) -> Any:
    if document is None:
        return None
    counts = array(document, "counts", length, dtype=np.int64)
    index = pd.DatetimeIndex(counts.view(f"datetime64[{document['unit']}]"), name=document["name"])
    index.as_unit("ns")  # This fails on times that are centuries out, as in another unit.
    return index.tz_localize("UTC").tz_convert(document["zone"]) if document["zone"] else index
