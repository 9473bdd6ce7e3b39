"""A study's tables as CSV files, its figures as PNG files, and both as one HTML page."""

import base64
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._model.document import model_document
from .._plotting.canvas import save
from .._runtime.files import PathLike, write_text
from .._version import __version__
from .results import TABLES

if TYPE_CHECKING:
    from .results import Study

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; display: block; overflow: auto }
th, td { padding: .15rem .6rem; text-align: right; border: 0; border-bottom: 1px solid #ddd }
img { max-width: 100% }
"""


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a label as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table with its named index levels as columns."""
    flat = table.reset_index(drop=table.index.names == [None])
    text = flat.select_dtypes(exclude=["number", "bool"]).map(_as_text)
    write_text(path, flat.assign(**text).to_csv(index=False, lineterminator="\r\n"))


def write_tables(study: "Study", folder: Path) -> None:
    """Write the replications and each table of a study."""
    for name in ("replications", *TABLES):
        write_csv(getattr(study, name), folder / f"{name}.csv")


def html_table(title: str, table: pd.DataFrame) -> str:
    """Return a table under its heading."""
    body = table.reset_index().to_html(index=False, border=0, float_format="{:.3f}".format)
    return f"<h3>{escape(title)}</h3>\n{body}"


def _image(figure: Any, path: Path, title: str) -> str:
    save(figure, path)
    data = base64.b64encode(path.read_bytes()).decode()
    return (
        f'<h3>{escape(title)}</h3>\n<img alt="{escape(title)}" src="data:image/png;base64,{data}">'
    )


def write_section(study: "Study", folder: PathLike, title: str, plots: bool) -> str:
    """Write a study's tables and figures to a folder, and return them as HTML."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    write_tables(study, folder)
    model = "; ".join(f"{name} = {value}" for name, value in model_document(study.model).items())
    parts = [f"<h2>{escape(title)}</h2>", f"<p>{escape(model)}</p>"]
    parts += [html_table(caption, getattr(study, name)) for name, caption in TABLES.items()]
    if plots:
        if study.replications.n.nunique() > 1:
            parts.append(_image(study.plot(), folder / "bias_and_std.png", "Errors against n"))
        for number, label in enumerate(study.replications.estimator.unique(), 1):
            figure = study.plot_qq(estimator=label)
            parts.append(_image(figure, folder / f"qq_{number}.png", f"Normal QQ plots: {label}"))
    return "\n".join(parts)


def write_page(folder: PathLike, title: str, sections: list[str]) -> None:
    """Write `report.html`, which needs no other file."""
    head = f'<meta charset="utf-8">\n<title>{escape(title)}</title>\n<style>{_STYLE}</style>'
    lead = (
        f"<h1>{escape(title)}</h1>\n<p>Made by fastmucogarch {__version__}. Every fit that gave an "
        "estimate counts in every table, converged or not; 0 lags marks a method that has none.</p>"
    )
    body = "\n".join([lead, *sections])
    page = f'<html lang="en">\n<head>\n{head}\n</head>\n<body>\n{body}\n</body>\n</html>'
    write_text(Path(folder) / "report.html", f"<!doctype html>\n{page}\n")
