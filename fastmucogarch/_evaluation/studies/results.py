"""The replications of a study, and the tables that summarise them."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._plotting.replications import plot_errors, plot_qq
from ..._runtime.files import PathLike
from ..._runtime.text import printable
from .design import Design, Record
from .report import TABLES, write_page, write_section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CELL = ["estimator", "n", "lags"]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The outcome of `study`.

    The tables have a row for each estimator, n and lags (0 for a method that has none). Fits that
    did not converge or lie on the boundary count like all others. Only a sample that could not be
    fitted at all is missing from `bias`, `std` and `rmse`, and `overview` gives their share.

    Attributes
    ----------
    replications : DataFrame
        A row for each fit and parameter: `estimator`, `n`, `lags`, `replication`, `parameter`,
        `truth`, `estimate`, `std_err`, `converged`, `on_boundary`, `objective` and `error`. Of A
        and −A, the estimate is the one nearer to the truth.
    model : MUCOGARCH or ComponentCOGARCH
    """

    replications: pd.DataFrame
    model: Any

    @property
    def _miss(self) -> pd.Series:
        return self.replications.estimate - self.replications.truth

    def _table(self, values: pd.Series, statistic: str) -> pd.DataFrame:
        rows = self.replications
        groups = values.groupby([rows[name] for name in (*_CELL, "parameter")], sort=False)
        table = groups.agg(statistic).unstack("parameter")
        return table.reindex(index=self.overview.index, columns=rows.parameter.unique())

    @cached_property
    def overview(self) -> pd.DataFrame:
        """Each cell's count, its shares of failed fits, and the median of ‖estimate − truth‖₂."""
        fits = (
            self.replications.assign(square=self._miss**2, missing=self.replications.error != "")
            .groupby([*_CELL, "replication"], sort=False)
            .agg(
                {"converged": "first", "on_boundary": "first", "missing": "first", "square": "sum"}
            )
        )
        fits = fits.assign(failed=~fits.converged, distance=np.sqrt(fits.square.mask(fits.missing)))
        return fits.groupby(_CELL, sort=False).agg(
            replications=("failed", "size"),
            not_converged=("failed", "mean"),
            on_boundary=("on_boundary", "mean"),
            no_estimate=("missing", "mean"),
            median_distance=("distance", "median"),
        )

    @property
    def bias(self) -> pd.DataFrame:
        """The mean of estimate − truth."""
        return self._table(self._miss, "mean")

    @property
    def std(self) -> pd.DataFrame:
        """The standard deviation of the estimates."""
        return self._table(self._miss, "std")

    @property
    def rmse(self) -> pd.DataFrame:
        """The root mean square of estimate − truth."""
        return self._table(self._miss**2, "mean") ** 0.5

    @property
    def coverage(self) -> pd.DataFrame:
        """The share of 95% intervals that hold the truth. A fit with no interval is a miss."""
        half = NormalDist().inv_cdf(0.975) * self.replications.std_err
        return self._table(self._miss.abs() <= half, "mean")

    def plot(self) -> "Figure":
        """Draw the absolute bias and the standard deviation against n (needs the `plot` extra)."""
        return plot_errors(self.bias, self.std)

    def plot_qq(self, *, estimator: str | None = None, lags: int | None = None) -> "Figure":
        """Draw normal QQ plots with failed fits marked; by default, of the first estimator."""
        rows = self.replications
        own = rows[rows.estimator == (rows.estimator.iloc[0] if estimator is None else estimator)]
        chosen = own[own.lags == (own.lags.max() if lags is None else lags)]
        if chosen.empty:
            known = self.overview.index.droplevel("n").unique().tolist()
            raise ValueError(f"estimator and lags are {(estimator, lags)}; choose from {known}.")
        return plot_qq(chosen)

    def report(self, folder: PathLike, *, plots: bool = True) -> None:
        """Write the tables as CSV, the plots as PNG, and all of them as one `report.html`."""
        write_page(folder, "Monte Carlo study", [write_section(self, folder, "Results", plots)])

    def __repr__(self) -> str:
        shown = {"float_format": "{:.3f}".format}
        tables = (
            f"{title}\n{getattr(self, name).to_string(**shown)}" for name, title in TABLES.items()
        )
        return printable("\n\n".join(tables))


def collect(design: Design, records: list[Record]) -> Study:
    """Return the study, in an order that does not depend on how the records arrived."""
    labels = list(design.estimators)
    truths = {label: design.truth(label) for label in labels}

    def order(record: Record) -> tuple[Any, ...]:
        return labels.index(record["estimator"]), record["n"], record["lags"], record["replication"]

    spread = ["parameter", "truth", "estimate", "std_err"]
    frame = pd.DataFrame(sorted(records, key=order))
    frame["parameter"] = [list(truths[label]) for label in frame.estimator]
    frame["truth"] = [list(truths[label].values()) for label in frame.estimator]
    frame = frame.explode(spread, ignore_index=True)
    # JSON stores all that is not finite as null, so a fresh study says NaN for it too.
    for name in (*spread[1:], "objective"):
        frame[name] = frame[name].astype(float).replace([np.inf, -np.inf], np.nan)
    columns = [*_CELL, "replication", *spread, "converged", "on_boundary", "objective", "error"]
    return Study(frame[columns], design.model)
