"""A file of any supported format to a table."""

import csv
import io
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd

from ..options import Options
from ..wording import shown
from .content import check_size, read_content
from .decoding import to_utf8
from .delimited import read_delimited
from .table import Table, check_shape, sort_columns


def read_table(path: Path, options: Options) -> Table:
    """Read text, .xlsx, Parquet or .npy, compressed or not."""
    return sort_columns(_parse(read_content(path), options))


def _parse(data: bytes, options: Options) -> Table:
    if data.startswith(b"\x93NUMPY"):
        return _read_npy(data)
    if data.startswith(b"PAR1") and b"\0" in data[:4000]:
        return _read_parquet(data)
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, options)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or encrypted Excel workbook; save it as .xlsx or CSV")
    notes: list[str] = []
    data = to_utf8(data, options.encoding, notes)
    if not data or data.isspace():
        raise ValueError("it is empty; give a table with one row per time")
    if data[:200].lstrip().lower().startswith((b"{", b"[{", b"[[", b"[\n", b"<!doc", b"<html")):
        raise ValueError("it holds JSON or a web page, not a table; save the data as CSV")
    return read_delimited(data, options.decimal, notes)


def _optional(module: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise ValueError(
            f'this format needs {module.partition(".")[0]}; run pip install ".[files]" in a clone '
            "of fastmucogarch, or save the file as CSV"
        ) from None


def _damaged(form: str, error: Exception) -> ValueError:
    return ValueError(f"it is not a readable {form} file ({error}); write or fetch it again")


def _read_npy(data: bytes) -> Table:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header fails in the tokenizer, with errors of any type
        raise _damaged(".npy", error) from None
    if array.dtype.names and array.ndim == 1:
        return _from_frame(pd.DataFrame(array))
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiu" or not array.size:
        raise ValueError(
            f"it holds {array.dtype} of shape {array.shape}; save real numbers of shape (n, d)"
        )
    array = array.reshape(len(array), -1)
    check_shape(*array.shape)
    names = [f"asset{j + 1}" for j in range(array.shape[1])]
    return _from_frame(pd.DataFrame(array.astype(np.float64, copy=False), columns=names))


def _read_parquet(data: bytes) -> Table:
    parquet = _optional("pyarrow.parquet")
    failures = (OSError, ValueError, KeyError, TypeError, NotImplementedError)
    try:
        source = parquet.ParquetFile(_optional("pyarrow").BufferReader(data))
    except failures as error:
        raise _damaged("Parquet", error) from None
    rows, columns = source.metadata.num_rows, source.metadata.num_columns
    check_shape(rows, columns)
    check_size(8 * rows * columns)
    try:
        frame = source.read().to_pandas()
    except failures as error:
        raise _damaged("Parquet", error) from None
    table = _from_frame(frame)
    table.index_columns = table.cells.shape[1] - frame.shape[1]
    return table


def _from_frame(frame: pd.DataFrame) -> Table:
    check_shape(*frame.shape)
    if frame.empty:
        raise ValueError("it is empty; give a table with one row per time")
    depth = frame.columns.nlevels
    named = [(key if depth > 1 else (key,), frame.iloc[:, j]) for j, key in enumerate(frame)]
    # pandas makes a RangeIndex of any evenly spaced whole numbers, epoch times among them.
    if not (frame.index.dtype.kind in "iu" and frame.index.equals(pd.RangeIndex(len(frame)))):
        levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
        named[:0] = [
            (("" if level.name is None else level.name, *[""] * (depth - 1)), level)
            for level in levels
        ]
    cells = pd.DataFrame({j: _plain(column) for j, (_, column) in enumerate(named)}, copy=False)
    cells.index += 1
    return Table(cells, [tuple(str(part).strip() for part in key) for key, _ in named], unit="row")


def _plain(column: pd.Series | pd.Index) -> pd.Series:
    """Bring a column to floats, times or text."""
    if column.dtype.kind in "fiu":
        return pd.Series(column.to_numpy(np.float64, na_value=np.nan), copy=False)
    if column.dtype.kind == "M":
        return pd.Series(pd.DatetimeIndex(column))
    codes, distinct = pd.factorize(column.astype(str).where(~column.isna(), ""))
    return pd.Series(np.array(distinct, object)[codes], dtype=object)


def _read_workbook(data: bytes, options: Options) -> Table:
    openpyxl = _optional("openpyxl")
    # As text, a sheet gets the same search for titles, headers and footers as any other file.
    text = io.StringIO()
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record the wrong extent
            text, rows_of_numbers = io.StringIO(), 0
            writer = csv.writer(text, lineterminator="\n")
            for row in sheet.iter_rows(values_only=True):
                cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row]
                rows_of_numbers += any(cell[-1:].isdigit() for cell in cells)
                writer.writerow(cells if any(cells) else [])
            if rows_of_numbers > 2:
                break
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise _damaged(".xlsx", error) from None
    notes = []
    if len(book.worksheets) > 1:
        notes.append(f"read only the sheet {shown(sheet.title)}, of {len(book.worksheets)} sheets")
    table = read_delimited(text.getvalue().encode(), options.decimal, notes, separator=",")
    table.unit = "row"
    return table
