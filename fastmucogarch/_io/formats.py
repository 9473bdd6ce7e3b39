"""A file of any supported format to a table. The content decides the format, not the name."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from .cells import Cell, classify, is_known, words
from .delimited import HEAD_LINES, read_delimited
from .options import Notes, Options, listing, shown
from .table import MAX_BYTES, Table, check_shape

# openpyxl builds a Python object for each cell, so a workbook costs far more than its size.
_MAX_WORKBOOK_BYTES = 2**29
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh[1-9]": bz2, b"\xfd7zXZ": lzma}
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
_CODE_PAGES = ("Windows-1252", "GBK", "Big5", "cp932", "cp949", "Windows-1251", "Windows-1250")
_HEAD_BYTES = 4000  # Enough to hold the headings.
_EMPTY = "it is empty; give a table with one row per time"


def read_table(path: Path, options: Options, notes: Notes) -> Table:
    """Read text, .xlsx, Parquet or .npy, compressed or not."""
    data = _read_content(path)
    if data.startswith(b"\x93NUMPY"):
        return _read_npy(data, options, notes)
    if data.startswith(b"PAR1") and b"\0" in data[:_HEAD_BYTES]:
        return _read_parquet(data, options, notes)
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, options, notes)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or encrypted Excel workbook; save it as .xlsx or CSV")
    data = to_utf8(data, options.encoding, notes)
    if not data or data.isspace():
        raise ValueError(_EMPTY)
    if data[:200].lstrip().lower().startswith((b"{", b"[{", b"[[", b"[\n", b"<!doc", b"<html")):
        raise ValueError("it holds JSON or a web page, not a table; save the data as CSV")
    return read_delimited(data, options, notes)


def _read_content(path: Path) -> bytes:
    """Return a file's bytes, decompressed."""
    try:
        if path.is_dir():
            raise ValueError("it is a folder; name the files in it")
        _check_size(path.stat().st_size)
        with path.open("rb") as stream:
            data = _read_limited(stream)
    except OSError as error:
        raise ValueError(f"cannot open it ({error.strerror}); check the path") from None
    failures = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
    try:
        return _decompress(data)
    except failures as error:
        remedy = "unpack it, or fetch it again"
        raise ValueError(f"the archive is damaged or encrypted ({error}); {remedy}") from None


def _check_size(size: int, workbook: bool = False) -> None:
    if size > (limit := _MAX_WORKBOOK_BYTES if workbook else MAX_BYTES):
        remedy = "split it, or keep only the columns you need"
        raise ValueError(f"it holds more than the limit of {limit // 2**20:,} MiB; {remedy}")


def _read_limited(stream: Any) -> bytes:
    # Pipes and compressed streams do not tell their size in advance.
    content = io.BytesIO()
    while block := stream.read(2**24):
        content.write(block)
        _check_size(content.tell())
    return content.getvalue()


def _decompress(data: bytes) -> bytes:
    for magic, module in _DECOMPRESSORS.items():
        if re.match(magic, data):
            with module.open(io.BytesIO(data)) as stream:
                return _read_limited(stream)
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            _check_size(sum(member.file_size for member in archive.infolist()), workbook=True)
            return data
        files = [member for member in archive.infolist() if not member.is_dir()]
        members = [file for file in files if not PurePosixPath(file.filename).name.startswith(".")]
        if len(members) != 1:
            names = listing(member.filename for member in members) or "no file"
            raise ValueError(f"the archive holds {names}; unpack it and name the files you want")
        _check_size(members[0].file_size)
        return archive.read(members[0])


def to_utf8(data: bytes, encoding: str | None, notes: Notes) -> bytes:
    """Recode text as UTF-8 with no byte-order mark and with line feeds for line ends."""
    marked = (name for name, marks in _BYTE_ORDER_MARKS.items() if data.startswith(marks))
    encoding = next(marked, encoding) or _unmarked_utf16(data[:_HEAD_BYTES])
    if encoding or not data.isascii():
        data = _decode(data, encoding, notes).encode().replace(codecs.BOM_UTF8, b"")
    if b"\r" in data:
        # A doubled carriage return is what Python's csv module leaves on Windows.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (position := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, position) + 1
        raise ValueError(
            f"line {line} has a zero byte, so the file is damaged or is not text; "
            "save it as CSV, .xlsx, Parquet or .npy"
        )
    return data.removesuffix(b"\x1a")  # The end-of-file mark of DOS.


def _unmarked_utf16(head: bytes) -> str | None:
    """Recognise UTF-16 by the zero that it puts beside each ASCII character."""
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > 0.4 * len(head) and head[low::2].count(0) < 0.01 * len(head):
            return name
    return None


def _decode(data: bytes, encoding: str | None, notes: Notes) -> str:
    option = "encoding=... (--encoding)"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            remedy = f"if it is not damaged, name its encoding with {option}"
            raise ValueError(f"it is not readable text ({error}); {remedy}") from None
    page = _code_page(data)
    notes.add("encoding", f"not UTF-8, so read as {page}; if names look wrong, set {option}")
    # Digits and separators are ASCII in every code page, so a wrong guess spoils only names.
    return data.decode(page, errors="replace")


def _code_page(data: bytes) -> str:
    """Take the code page in which most headings are known words."""

    def known_words(page: str) -> int:
        cells = re.split(r"[,;|\t\r\n]", data[:_HEAD_BYTES].decode(page, errors="replace"))
        foreign = {cell for cell in cells if not cell.isascii() and "�" not in cell}
        return sum(is_known(cell) for cell in foreign if len(words(cell)) > 1)

    page = max(_CODE_PAGES, key=known_words)
    if known_words(page):
        return page
    try:  # Chinese comes in pairs of high bytes, where an accented letter stands alone.
        text = data.decode("gb2312")
    except UnicodeDecodeError:
        return page
    return "GBK" if re.search("[一-鿿]{2}", text) else page


def _read_npy(data: bytes, options: Options, notes: Notes) -> Table:
    with _parsing(".npy"):
        array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.dtype.names and array.ndim == 1:
        return _from_frame(pd.DataFrame(array), options, notes)
    check_array(array.shape, array.dtype)
    array = array.reshape(len(array), -1).astype(np.float64, copy=False)
    check_shape(*array.shape)
    names = [f"asset{j + 1}" for j in range(array.shape[1])]
    return _from_frame(pd.DataFrame(array, columns=names), options, notes)


def check_array(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse a .npy file that holds no table of real numbers."""
    if len(shape) not in (1, 2) or dtype.kind not in "fiu" or min(shape) < 1:
        raise ValueError(f"it holds {dtype} of shape {shape}; save real numbers of shape (n, d)")


def _read_parquet(data: bytes, options: Options, notes: Notes) -> Table:
    parquet, arrow = _optional("pyarrow.parquet"), _optional("pyarrow")
    with _parsing("Parquet"):
        source = parquet.ParquetFile(arrow.BufferReader(data))
    rows, columns = source.metadata.num_rows, source.metadata.num_columns
    check_shape(rows, columns)
    _check_size(8 * rows * columns)
    with _parsing("Parquet"):
        frame = source.read().to_pandas()
    table = _from_frame(frame, options, notes)
    table.index_columns = table.cells.shape[1] - frame.shape[1]
    return table


def _read_workbook(data: bytes, options: Options, notes: Notes) -> Table:
    """Write a sheet as text, so that it gets the same search for titles, headers and footers."""
    openpyxl, text = _optional("openpyxl"), io.StringIO()
    with _parsing(".xlsx"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        wanted = _first_with_values(sheets) if options.sheet is None else options.sheet
    name = list(sheets)[wanted] if type(wanted) is int and 0 <= wanted < len(sheets) else wanted
    if not isinstance(name, str) or name not in sheets:
        raise ValueError(f"sheet (--sheet) is {wanted!r}; name one of {listing(sheets)}")
    if len(sheets) > 1 or options.sheet is not None:
        fact = f"read only the sheet {shown(name)}, of {listing(sheets)}"
        notes.add("sheet", f"{fact}; choose with sheet=... (--sheet)")
    with _parsing(".xlsx"):
        csv.writer(text, lineterminator="\n").writerows(_rows(sheets[name]))
    table = read_delimited(text.getvalue().encode(), options, notes, separator=",")
    table.unit = "row"
    return table


def _first_with_values(sheets: dict[str, Any]) -> str:
    """Pass over covers and pages of contents, which hold more words than numbers and dates."""
    counts = {}
    for name, sheet in sheets.items():
        cells = [cell for row in islice(_rows(sheet), HEAD_LINES) for cell in row]
        values = [cell for cell in cells if classify(cell) in (Cell.NUMBER, Cell.DATE)]
        counts[name] = len(set(values))
        if counts[name] > 5 and len(values) > sum(classify(cell) is Cell.TEXT for cell in cells):
            break
    return max(counts, key=counts.__getitem__)  # A long table may have several columns of words.


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs record the wrong extent.
    for row in sheet.iter_rows(values_only=True):
        cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        yield cells if any(cells) else []


def _from_frame(frame: pd.DataFrame, options: Options, notes: Notes) -> Table:
    """Make a table of a frame, with its index as the first columns."""
    check_shape(*frame.shape)
    if frame.empty:
        raise ValueError(_EMPTY)
    depth = frame.columns.nlevels
    named = [(key if depth > 1 else (key,), frame.iloc[:, j]) for j, key in enumerate(frame)]
    # pandas makes a RangeIndex of any evenly spaced whole numbers, epoch times among them.
    if not (frame.index.dtype.kind in "iu" and frame.index.equals(pd.RangeIndex(len(frame)))):
        for k, name in enumerate(frame.index.names):
            key = ("" if name is None else name, *[""] * (depth - 1))
            named.insert(k, (key, frame.index.get_level_values(k)))
    cells = pd.DataFrame({j: _plain(column) for j, (_, column) in enumerate(named)}, copy=False)
    cells.index += 1
    headings = [tuple(str(part).strip() for part in key) for key, _ in named]
    return Table(cells, headings, options, notes, unit="row")


def _plain(column: pd.Series | pd.Index) -> pd.Series:
    """Bring a column to floats, times or text."""
    if column.dtype.kind in "fiu":
        return pd.Series(column.to_numpy(np.float64, na_value=np.nan), copy=False)
    if column.dtype.kind == "M":
        return pd.Series(pd.DatetimeIndex(column))
    codes, distinct = pd.factorize(column.astype(str).where(~column.isna(), ""))
    return pd.Series(np.array(distinct, object)[codes], dtype=object)


def _optional(module: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise ValueError(
            f'this format needs {module.partition(".")[0]}; run pip install ".[files]" in a clone '
            "of fastmucogarch, or save the file as CSV"
        ) from None


@contextmanager
def _parsing(form: str) -> Iterator[None]:
    """Report a damaged file, for which the libraries' parsers raise errors of any type."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        remedy = "write or fetch it again"
        raise ValueError(f"it is not a readable {form} file ({error}); {remedy}") from None
