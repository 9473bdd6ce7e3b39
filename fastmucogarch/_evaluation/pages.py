"""Tables as CSV files, and tables and figures as one HTML page. Users' labels stay text."""

import base64
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from .._plotting.canvas import save
from .._runtime.files import write_text
from .._version import __version__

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


def html_table(title: str, table: pd.DataFrame) -> str:
    """Return a table under its heading."""
    body = table.reset_index().to_html(index=False, border=0, float_format="{:.3f}".format)
    return f"<h3>{escape(title)}</h3>\n{body}"


def html_image(figure: Any, path: Path, title: str) -> str:
    """Save a figure as PNG, and return it under its heading, embedded."""
    save(figure, path)
    data = base64.b64encode(path.read_bytes()).decode()
    return (
        f'<h3>{escape(title)}</h3>\n<img alt="{escape(title)}" src="data:image/png;base64,{data}">'
    )


def write_html(path: Path, title: str, lead: str, sections: list[str]) -> None:
    """Write a page that needs no other file. `title` and `lead` are text, `sections` HTML."""
    head = f'<meta charset="utf-8">\n<title>{escape(title)}</title>\n<style>{_STYLE}</style>'
    top = f"<h1>{escape(title)}</h1>\n<p>Made by fastmucogarch {__version__}. {escape(lead)}</p>"
    body = "\n".join([top, *sections])
    page = f'<html lang="en">\n<head>\n{head}\n</head>\n<body>\n{body}\n</body>\n</html>'
    write_text(path, f"<!doctype html>\n{page}\n")
