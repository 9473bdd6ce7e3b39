"""The outcome of a Monte Carlo study: its tables, its figures and its report."""

from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.figures import add_legend, grid
from .._core.files import PathLike
from .._core.html import html_image, html_table, write_csv, write_html
from .._core.messages import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLUMNS = 5

CELL = ["estimator", "n", "lags"]  # What labels a row of the tables.
#: Each table of a study, with its caption.
_TABLES = {
    "overview": "Shares of the fits, and the median of ‖estimate − truth‖₂",
    "bias": "Bias",
    "std": "Standard deviation",
    "rmse": "Root mean square error",
    "coverage": "Coverage of the 95% intervals, where there is one",
}
#: What a report writes into its folder, beside pictures.
FILES = ("report.html", *(f"{name}.csv" for name in ("replications", *_TABLES)))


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
    def _error(self) -> pd.Series:
        return self.replications.estimate - self.replications.truth

    def _table(self, values: pd.Series, statistic: str) -> pd.DataFrame:
        rows = self.replications
        groups = values.groupby([rows[name] for name in (*CELL, "parameter")], sort=False)
        table = groups.agg(statistic).unstack("parameter")
        return table.reindex(index=self.overview.index, columns=rows.parameter.unique())

    @cached_property
    def overview(self) -> pd.DataFrame:
        """Each cell's count, its shares of failed fits, and the median of ‖estimate − truth‖₂.

        `no_interval` is the share of all the parameters' estimates that `coverage` leaves out.
        """
        rows = self.replications
        fits = (
            rows.assign(square=self._error**2, missing=rows.error != "", bare=rows.std_err.isna())
            .groupby([*CELL, "replication"], sort=False)
            .agg(
                converged=("converged", "first"),
                on_boundary=("on_boundary", "first"),
                missing=("missing", "first"),
                square=("square", "sum"),
                no_interval=("bare", "mean"),
            )
        )
        fits = fits.assign(failed=~fits.converged, distance=np.sqrt(fits.square.mask(fits.missing)))
        return fits.groupby(CELL, sort=False).agg(
            replications=("failed", "size"),
            not_converged=("failed", "mean"),
            on_boundary=("on_boundary", "mean"),
            no_estimate=("missing", "mean"),
            median_distance=("distance", "median"),
            no_interval=("no_interval", "mean"),
        )

    @property
    def bias(self) -> pd.DataFrame:
        """The mean of estimate − truth."""
        return self._table(self._error, "mean")

    @property
    def std(self) -> pd.DataFrame:
        """The standard deviation of the estimates."""
        return self._table(self._error, "std")

    @property
    def rmse(self) -> pd.DataFrame:
        """The root mean square of estimate − truth."""
        return self._table(self._error**2, "mean") ** 0.5

    @property
    def coverage(self) -> pd.DataFrame:
        """The share of 95% intervals that hold the truth, among the estimates that have one."""
        half = NormalDist().inv_cdf(0.975) * self.replications.std_err
        covered = (self._error.abs() <= half).astype(float)
        return self._table(covered.where(half.notna()), "mean")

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
        tables = (
            f"{title}\n{getattr(self, name).to_string(float_format='{:.3f}'.format)}"
            for name, title in _TABLES.items()
        )
        return printable("\n\n".join(tables))


def write_tables(study: Study, folder: Path) -> None:
    """Write the replications and each table of a study."""
    for name in ("replications", *_TABLES):
        write_csv(getattr(study, name), folder / f"{name}.csv")


def write_section(study: Study, folder: PathLike, title: str, plots: bool) -> str:
    """Write a study's tables and figures to a folder, and return them as HTML."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_tables(study, folder)
    model = "; ".join(f"{name} = {value}" for name, value in study.model.to_document().items())
    parts = [f"<h2>{escape(title)}</h2>", f"<p>{escape(model)}</p>"]
    parts += [html_table(caption, getattr(study, name)) for name, caption in _TABLES.items()]
    if plots:
        if study.replications.n.nunique() > 1:
            parts.append(html_image(study.plot(), folder / "bias_and_std.png", "Errors against n"))
        for number, label in enumerate(study.replications.estimator.unique(), 1):
            figure = study.plot_qq(estimator=label)
            parts.append(
                html_image(figure, folder / f"qq_{number}.png", f"Normal QQ plots: {label}")
            )
    return "\n".join(parts)


def write_page(folder: PathLike, title: str, sections: list[str]) -> None:
    """Write `report.html`."""
    lead = (
        "Every fit that gave an estimate counts in every table, converged or not; 0 lags marks a "
        "method that has none."
    )
    write_html(Path(folder) / "report.html", title, lead, sections)


def _cell_label(estimator: str, lags: int) -> str:
    return f"{estimator}, {lags} lags" if lags else estimator


def plot_errors(bias: "pd.DataFrame", std: "pd.DataFrame") -> "Figure":
    """Draw each parameter's absolute bias over its standard deviation."""
    names, columns = list(bias.columns), min(_MOST_COLUMNS, bias.shape[1])
    bands = -(-len(names) // columns)
    figure, axes = grid(2 * bands, columns, (2.5 * columns, 3.8 * bands + 0.4), sharex=True)
    lines = {}
    for row, (table, title) in enumerate(((bias.abs(), "absolute bias"), (std, "std. deviation"))):
        panels = axes[row * bands : (row + 1) * bands].ravel()
        for panel, name in zip(panels, names, strict=False):
            for key, part in table[name].groupby(["estimator", "lags"], sort=False):
                sizes = part.index.get_level_values("n")
                (lines[_cell_label(*key)],) = panel.plot(
                    sizes, part.to_numpy(), "o-", markersize=3.5
                )
            panel.set(xscale="log", yscale="log" if (table[name] > 0).any() else "linear")
            panel.set_title(f"{name}: {title}", fontsize="medium")
            panel.tick_params(which="both", labelsize="x-small")
        for panel in panels[len(names) :]:
            panel.set_visible(False)
    for panel in axes[-1]:
        panel.set_xlabel("n")
    add_legend(figure, list(lines.values()), list(lines), loc="outside upper center", ncols=4)
    return figure


def plot_qq(rows: "pd.DataFrame") -> "Figure":
    """Draw the estimates of one estimator and lag against normal quantiles, for each n."""
    from scipy.special import ndtri

    names, sizes = rows.parameter.unique(), rows.n.unique()
    columns = min(_MOST_COLUMNS, len(names))
    bands = -(-len(names) // columns)
    figure, axes = grid(bands * len(sizes), columns, (2.5 * columns, 2 * bands * len(sizes) + 0.6))
    for panels, n in zip(axes.reshape(len(sizes), -1), sizes, strict=True):
        for panel, name in zip(panels, names, strict=False):
            cell = rows[(rows.n == n) & (rows.parameter == name) & rows.estimate.notna()]
            cell = cell.sort_values("estimate")
            x, y = ndtri((np.arange(len(cell)) + 0.5) / len(cell)), cell.estimate.to_numpy()
            failed = ~cell.converged.to_numpy()
            edge = cell.on_boundary.to_numpy() & ~failed
            handles = [
                *panel.plot(x[~failed & ~edge], y[~failed & ~edge], ".", color="C0", markersize=3),
                *panel.plot(x[edge], y[edge], ".", color="C1", markersize=3),
                *panel.plot(x[failed], y[failed], "x", color="red", markersize=4),
                panel.axhline(rows.truth[rows.parameter == name].iloc[0], color="0.2", ls=":"),
            ]
            if len(y):  # The normal law with the estimates' quartiles.
                low, high = np.quantile(y, [0.25, 0.75])
                slope = (high - low) / (2 * ndtri(0.75))
                panel.plot(x, (low + high) / 2 + slope * x, "0.5", linewidth=0.7)
            panel.set_title(f"{name}, n = {n:,}", fontsize="medium")
            panel.tick_params(labelsize="x-small")
        for panel in panels[len(names) :]:
            panel.set_visible(False)
    title = _cell_label(rows.estimator.iloc[0], rows.lags.iloc[0])
    figure.suptitle(f"Estimates against normal quantiles: {title}", parse_math=False)
    labels = ["converged", "on the boundary", "not converged", "true value"]
    add_legend(figure, handles, labels, loc="outside lower center", ncols=4, markerscale=2)
    return figure
