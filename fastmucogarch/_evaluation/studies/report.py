"""A study's tables as CSV files, its figures as PNG files, and both as one HTML page."""

from html import escape
from pathlib import Path
from typing import Any

from ..._models.table import model_document
from ..._runtime.files import PathLike
from ..pages import html_image, html_table, write_csv, write_html

#: Each table of a study, with its caption.
TABLES = {
    "overview": "Shares of the fits, and the median of ‖estimate − truth‖₂",
    "bias": "Bias",
    "std": "Standard deviation",
    "rmse": "Root mean square error",
    "coverage": "Coverage of the 95% intervals",
}


def write_tables(study: Any, folder: Path) -> None:
    """Write the replications and each table of a study."""
    for name in ("replications", *TABLES):
        write_csv(getattr(study, name), folder / f"{name}.csv")


def write_section(study: Any, folder: PathLike, title: str, plots: bool) -> str:
    """Write a study's tables and figures to a folder, and return them as HTML."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_tables(study, folder)
    model = "; ".join(f"{name} = {value}" for name, value in model_document(study.model).items())
    parts = [f"<h2>{escape(title)}</h2>", f"<p>{escape(model)}</p>"]
    parts += [html_table(caption, getattr(study, name)) for name, caption in TABLES.items()]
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
