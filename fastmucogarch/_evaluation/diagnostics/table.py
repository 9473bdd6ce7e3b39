"""All the tests of one series of residuals, as a table or a figure."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastmucogarch_kernels.options import Floats

from ..._models.engine import Engine
from ..._plotting.residuals import plot_residuals
from ..._runtime.arguments import whole
from ..._runtime.cautions import announce
from ..._runtime.seeds import Seed, as_sequence
from ..._runtime.threads import serial_blas
from . import dependence
from .reference import reference_residuals
from .shape import moment_test
from .time_of_day import pattern_test, sizes_by_time

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_A_LAG = 10
_PLOTTED_LAGS = 30


def _require_rows(residuals: Floats, lags: int) -> None:
    rows = int(np.sum(dependence.mean_squares(residuals) > 0))
    if rows < _ROWS_A_LAG * lags:
        raise ValueError(
            f"Diagnostics of {lags} lags need {_ROWS_A_LAG * lags} returns that are not zero, and "
            f"there are {rows}. Filter more data; update() keeps only the new returns."
        )


def _reference(engine: Engine, n: int, seed: Seed) -> Floats | None:
    root = as_sequence(seed)
    try:
        return reference_residuals(engine, n, root)
    except ValueError as error:
        announce([f"Skewness and kurtosis are not tested, for want of simulated returns. {error}"])
        return None


@serial_blas
def diagnostics(
    engine: Engine, residuals: Floats, index: Any, lags: int, seed: Seed
) -> pd.DataFrame:
    """Return the table of `Filtered.diagnostics`."""
    lags = whole("lags", lags)
    _require_rows(residuals, lags)
    reference = _reference(engine, len(residuals), seed)
    scores = dependence.normal_scores(residuals)
    expected = None if reference is None else dependence.normal_scores(reference)

    def compare(terms: dependence.Terms) -> dependence.Outcome:
        simulated = None if expected is None else terms(expected, lags)
        return dependence.mean_test(terms(scores, lags), simulated)

    rows = {
        "autocorrelation of residuals": dependence.autocorrelation_test(scores, lags),
        "autocorrelation of squares": compare(dependence.square_terms),
    }
    if residuals.shape[1] > 1:
        rows["autocorrelation of products"] = compare(dependence.product_terms)
    rows["sign bias"] = compare(dependence.sign_terms)
    rng = np.random.default_rng(as_sequence(seed))
    rows["skewness"] = moment_test(residuals, reference, 3, rng)
    rows["kurtosis"] = moment_test(residuals, reference, 4, rng)
    groups = sizes_by_time(residuals, index)
    if len(groups) > 1:
        rows["time of day"] = pattern_test(groups)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "pvalue"])
    return table.rename_axis("test")


@serial_blas
def plot_diagnostics(engine: Engine, residuals: Floats, index: Any, seed: Seed) -> "Figure":
    """Return the figure of `Filtered.plot_diagnostics`."""
    _require_rows(residuals, lags=10)
    reference = reference_residuals(engine, len(residuals), seed)
    sizes = pd.Series(dependence.mean_squares(dependence.normal_scores(residuals)))
    correlations = np.array([sizes.autocorr(lag) for lag in range(1, _PLOTTED_LAGS + 1)])
    by_time = {label: group.mean() for label, group in sizes_by_time(residuals, index).items()}
    return plot_residuals(
        residuals[np.isfinite(residuals)], reference.ravel(), correlations, sizes.count(), by_time
    )
