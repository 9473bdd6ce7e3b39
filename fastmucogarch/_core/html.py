"""Tables as CSV files, and tables and figures as HTML. Users' labels stay text."""

import base64
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from .._version import __version__
from .figures import save
from .files import write_text

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; display: block; overflow: auto; margin-bottom: 1rem }
th, td { padding: .15rem .6rem; text-align: right; border: 0; border-bottom: 1px solid #ddd }
img { max-width: 100% }
h2 { margin-top: 2.2rem }
td { font-variant-numeric: tabular-nums }
:is(th, td):first-child { text-align: left }
.verdict { background: #f2f5f9; border-left: 4px solid #1f5fa8; padding: .1rem 1.2rem }
.verdict h2 { margin: .8rem 0 0 }
.good { color: #14632a; background: #e6f4ea }
.doubtful { color: #6b4e00; background: #fdf3cf }
.bad { color: #a11616; background: #fce8e6 }
@media print { table, img, .verdict { break-inside: avoid } h2, h3 { break-after: avoid } }
"""
_MOST = {"max_rows": 60, "max_cols": 12}  # Of a table in a notebook, chosen by eye.


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a label as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table with its named index levels as columns."""
    flat = table.reset_index(drop=table.index.names == [None], allow_duplicates=True)
    for position, dtype in enumerate(flat.dtypes):  # By position: headings may repeat.
        if dtype.kind == "O":
            flat.isetitem(position, flat.iloc[:, position].map(_as_text))
    headings = [_as_text(heading) for heading in flat.columns]
    write_text(path, flat.to_csv(index=False, header=headings, lineterminator="\r\n"))


def html_table(title: str, table: pd.DataFrame) -> str:
    """Return a table under its heading."""
    body = table.reset_index().to_html(index=False, border=0, float_format="{:.3f}".format)
    return f"<h3>{escape(title)}</h3>\n{body}"


def html_list(items: Iterable[str]) -> str:
    """Return texts as a list."""
    return "\n".join(["<ul>", *(f"<li>{escape(item)}</li>" for item in items), "</ul>"])


def html_facts(facts: Mapping[str, str]) -> str:
    """Return texts beside their labels."""
    left = 'style="text-align: left"'
    rows = (
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
        for label, text in facts.items()
    )
    return "\n".join(["<table>", *rows, "</table>"])


def html_image(figure: Any, path: Path, title: str) -> str:
    """Save a figure as PNG, and return it under its heading, embedded."""
    save(figure, path)
    data = base64.b64encode(path.read_bytes()).decode()
    return (
        f'<h3>{escape(title)}</h3>\n<img alt="{escape(title)}" src="data:image/png;base64,{data}">'
    )


def write_html(path: Path, title: str, lead: str, sections: list[str]) -> None:
    """Write a page that needs no other file. `title` and `lead` are text, `sections` HTML."""
    meta = '<meta charset="utf-8">\n<meta name="viewport" content="width=device-width">'
    head = f"{meta}\n<title>{escape(title)}</title>\n<style>{_STYLE}</style>"
    top = f"<h1>{escape(title)}</h1>\n<p>Made by fastmucogarch {__version__}. {escape(lead)}</p>"
    body = "\n".join([top, *sections])
    page = f'<html lang="en">\n<head>\n{head}\n</head>\n<body>\n{body}\n</body>\n</html>'
    write_text(path, f"<!doctype html>\n{page}\n")


def notebook_html(
    title: str,
    facts: Mapping[str, str],
    sections: Mapping[str, pd.DataFrame | str],
    warnings: Iterable[str] = (),
) -> str:
    """Return a result for a notebook, which styles it. A section is a table, or laid-out text."""
    parts = [f"<p><strong>{escape(title)}</strong></p>"]
    if facts:
        parts.append(html_facts(facts))
    for heading, content in sections.items():
        parts.append(f"<p>{escape(heading)}</p>")
        if isinstance(content, str):
            parts.append(f"<pre>{escape(content)}</pre>")
        else:
            parts.append(
                content.to_html(border=0, na_rep="", float_format="{:.4g}".format, **_MOST)
            )
    parts += [f"<p><strong>Warning:</strong> {escape(warning)}</p>" for warning in warnings]
    # These classes keep MathJax from taking the text between two dollar signs for a formula.
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])
