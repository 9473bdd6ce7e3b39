"""A file of any supported format to a table. The content decides the format, not the name."""

import bz2
import csv
import gzip
import io
import lzma
import math
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from python_calamine import CalamineSheet, load_workbook

from .cells import Cell, classify, clean_name
from .delimited import HEAD_LINES, find_separator, read_delimited
from .options import Notes, Options, listing, shown
from .table import MAX_BYTES, Table, check_shape

_MAX_WORKBOOK_BYTES, _MAX_SHEET_CELLS = 2**29, 20_000_000  # Each cell becomes a Python object.
# Prices pack to between a half and a twentieth of their size. A packed file may grow a hundredfold,
# or to a size that does no harm.
_MOST_GROWTH, _HARMLESS_BYTES = 100, 2**27
_MOST_IN_A_NIGHT = 2_000  # Assets of which a few rows are plausible.
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh[1-9]": bz2, b"\xfd7zXZ": lzma}
_ZIP, _XLS = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = ("cp1252", "cp1251", "cp932", "cp949", "gb18030", "big5")
_FOREIGN_WORD = re.compile(rb"[\x80-\xff][A-Za-z\x80-\xff]|[A-Za-z][\x80-\xff]|\0")
_EMPTY = "it is empty; give a table"


def read_table(path: Path, options: Options, notes: Notes) -> Table:
    """Read text, a workbook, Parquet or .npy, packed or not."""
    data = read_content(path)
    if data.startswith(b"\x93NUMPY"):
        return _from_frame(_read_npy(data), options, notes)
    if data.startswith(b"PAR1") and b"\0" in data:
        return _from_frame(_read_parquet(data), options, notes)
    return read_delimited(*as_text(data, options, notes), options, notes)


def opened(path: Path) -> BinaryIO:
    """Open a file to read, or say why that fails."""
    if path.is_dir():
        raise ValueError("it is a folder; name the files in it")
    try:
        return path.open("rb")
    except OSError as error:
        raise ValueError(f"cannot open it ({error.strerror}); check the path") from None


def read_content(path: Path) -> bytes:
    """Return a file's bytes, unpacked."""
    with opened(path) as stream:
        _check_size(path.stat().st_size, MAX_BYTES)
        content = io.BytesIO()
        while block := stream.read(2**20):  # A pipe does not tell its size.
            content.write(block)
            _check_size(content.tell(), MAX_BYTES)
    data = _unpacked(packed := content.getvalue())
    return data if data is packed else _unpacked(data)  # It may be a workbook, to be measured.


def _check_size(size: int, limit: int, packed: int = MAX_BYTES) -> None:
    """Refuse a size past the limit, or past what a file of `packed` bytes may grow to."""
    if size > limit:
        remedy = "split it, or keep only the columns you need"
        raise ValueError(f"it holds more than the limit of {limit // 2**20:,} MiB; {remedy}")
    if size > max(_MOST_GROWTH * packed, _HARMLESS_BYTES):
        fault = f"it unpacks to more than the limit of {_MOST_GROWTH} times its size"
        raise ValueError(f"{fault}; if it is sound, unpack it and name the result")


def _unpacked(data: bytes) -> bytes:
    for magic, module in _UNPACKERS.items():
        if re.match(magic, data):
            # Seeking measures the content without holding it.
            enough = min(max(_MOST_GROWTH * len(data), _HARMLESS_BYTES), MAX_BYTES) + 1
            with parsing("archive"), module.open(io.BytesIO(data)) as stream:
                content = stream.read(_HARMLESS_BYTES)
                size = stream.seek(enough)
            _check_size(size, MAX_BYTES, len(data))
            return content if len(content) == size else module.decompress(data)
    if not data.startswith(_ZIP):
        return data
    with parsing("archive"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    files = [member for member in archive.infolist() if not member.is_dir()]
    size = sum(member.file_size for member in files)
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
        _check_size(size, _MAX_WORKBOOK_BYTES, len(data))
        for member in (file for file in files if file.filename.startswith("xl/worksheets/")):
            with parsing("workbook"):
                sheet = archive.read(member)
            _check_extent(sheet)
        return data
    files = [file for file in files if not PurePosixPath(file.filename).name.startswith(".")]
    if len(files) != 1:
        names = listing(member.filename for member in files) or "no file"
        raise ValueError(f"the archive holds {names}; unpack it and name the files you want")
    _check_size(size, MAX_BYTES, len(data))
    with parsing("archive"):
        return archive.read(files[0])


def _check_extent(sheet: bytes) -> None:
    """Refuse a sheet with a far cell, since calamine allots memory to every cell before it."""
    letters, row = {b""}, b"0"
    for match in re.finditer(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^<>]*><[vfi]', sheet):
        letters.add(match[1])
        row = match[2]
    last = max(letters, key=lambda name: (len(name), name))
    columns = sum((letter - ord("@")) * 26**k for k, letter in enumerate(reversed(last)))
    if columns * int(row) > _MAX_SHEET_CELLS:
        raise ValueError(
            f"a sheet reaches to {(last + row).decode()}, past the limit of {_MAX_SHEET_CELLS:,} "
            "cells; delete stray cells, or save the sheet as CSV"
        )


def as_text(data: bytes, options: Options, notes: Notes) -> tuple[bytes, str]:
    """Return text or a sheet as UTF-8 with line feeds for line ends, and the cells' separator."""
    if data.startswith((*_ZIP, _XLS)):
        return _sheet_as_text(data, options.sheet, notes), ","
    if options.encoding or not data.isascii() or b"\0" in data:
        data = _decoded(data, options.encoding, notes).replace("\ufeff", "").encode()
    if b"\r" in data:
        # A doubled carriage return is what Python's csv module leaves on Windows.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (position := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, position) + 1
        remedy = "save it as CSV, .xlsx, Parquet or .npy"
        raise ValueError(f"line {line} has a zero byte, so it is damaged or no text; {remedy}")
    if not data or data.isspace():
        raise ValueError(_EMPTY)
    if data[:200].lstrip().lower().startswith((b"{", b"[{", b"[[", b"[\n", b"<!doc", b"<html")):
        raise ValueError("it holds JSON or a web page, not a table; save the data as CSV")
    data = data.removesuffix(b"\x1a")  # The end-of-file mark of DOS.
    if hint := re.match(rb'(?i)"?sep=(.)"?(?=\n)', data):  # A first line for Excel.
        return data[hint.end() :], hint[1].decode()
    separator = find_separator(data, options.decimal)
    return data.replace(b"\t", b" ") if separator == " " else data, separator


def _decoded(data: bytes, given: str | None, notes: Notes) -> str:
    import chardet

    # Lines of numbers would drown the few words that show the encoding, and a lone £ shows none.
    lines = (match[0] for match in re.finditer(rb"[^\r\n]+[\r\n]*", data))
    foreign = (line for line in lines if not line.isascii() or b"\0" in line)
    found = chardet.detect(
        b"".join(islice(filter(_FOREIGN_WORD.search, foreign), HEAD_LINES)),
        include_encodings=_UNICODE + _CODE_PAGES,
        empty_input_encoding="cp1252",
        compat_names=False,
    )
    encoding, option = found["encoding"] or "utf-8", "encoding=... (--encoding)"
    if given and encoding not in ("utf-8-sig", "utf-16", "utf-32"):  # These have a byte-order mark.
        try:
            return data.decode(given)
        except UnicodeError as error:
            raise ValueError(f"it is no {given} text ({error}); correct {option}") from None
    if encoding not in _UNICODE:
        remedy = f"if that is wrong, save it as UTF-8 or, for prices, set {option}"
        notes.add("encoding", f"not UTF-8, so read as {encoding}; {remedy}")
    # Digits and separators are ASCII in every code page, so a wrong guess spoils only names.
    return data.decode(encoding, errors="replace")


def _sheet_as_text(data: bytes, wanted: str | int | None, notes: Notes) -> bytes:
    """Write a sheet as CSV, so that it gets the same search for titles, headers and footers."""
    with parsing("workbook"):
        book = load_workbook(io.BytesIO(data))
    names = book.sheet_names
    name = names[wanted] if type(wanted) is int and 0 <= wanted < len(names) else wanted
    if wanted is not None and name not in names:
        raise ValueError(f"sheet (--sheet) is {wanted!r}; name one of {listing(names)}")
    sheet_named = partial(book.get_sheet_by_name, load_merged_cells=False)
    with parsing("workbook"):
        sheet = _first_with_values(map(sheet_named, [str(name)] if name else names))
    if len(names) > 1 or wanted is not None:
        fact = f"read only the sheet {shown(sheet.name)}, of {listing(names)}"
        notes.add("sheet", f"{fact}; choose with sheet=... (--sheet)")
    text = io.StringIO()
    rows = sheet.to_python(skip_empty_area=False)
    csv.writer(text, lineterminator="\n").writerows(map(_cell_text, row) for row in rows)
    return text.getvalue().encode()


def _cell_text(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else clean_name(cell)


def _first_with_values(sheets: Iterator[CalamineSheet]) -> CalamineSheet:
    """Pass over covers and pages of contents, which hold more words than numbers and dates."""
    counts = {}
    for sheet in sheets:
        cells = [_cell_text(cell) for row in sheet.to_python(nrows=HEAD_LINES) for cell in row[:99]]
        values = [cell for cell in cells if classify(cell) in (Cell.NUMBER, Cell.DATE)]
        counts[sheet] = len(set(values))
        if counts[sheet] > 5 and len(values) > sum(classify(cell) is Cell.TEXT for cell in cells):
            break
    return max(counts, key=counts.__getitem__)  # A long table may have several columns of words.


def _read_npy(data: bytes) -> pd.DataFrame:
    with parsing(".npy"):
        array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.dtype.names and array.ndim == 1:
        return pd.DataFrame(array)
    array = array.reshape(array_shape(array.shape, array.dtype))
    check_shape(*array.shape)
    return pd.DataFrame(array, columns=[f"asset{j + 1}" for j in range(array.shape[1])], copy=False)


def array_shape(shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[int, int]:
    """Return the rows and columns of a .npy file, which must hold a table of real numbers."""
    if len(shape) not in (1, 2) or dtype.kind not in "fiu" or min(shape) < 1:
        raise ValueError(f"it holds {dtype} of shape {shape}; save real numbers of shape (n, d)")
    rows, columns = shape[0], math.prod(shape[1:])
    if columns > max(rows, _MOST_IN_A_NIGHT):
        raise ValueError(f"it has {columns:,} columns, more than rows; save its transpose")
    return rows, columns


def _read_parquet(data: bytes) -> pd.DataFrame:
    try:
        from pyarrow import BufferReader, parquet
    except ImportError:
        raise ValueError("Parquet needs pyarrow; pip install it, or save it as CSV") from None
    with parsing("Parquet"):
        source = parquet.ParquetFile(BufferReader(data))
    check_shape(source.metadata.num_rows, source.metadata.num_columns)
    with parsing("Parquet"):
        return source.read().to_pandas()


def _from_frame(frame: pd.DataFrame, options: Options, notes: Notes) -> Table:
    """Make a table of a frame, with its index as the first columns."""
    check_shape(*frame.shape)
    if frame.empty:
        raise ValueError(_EMPTY)
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    headings = [tuple(map(clean_name, key)) for key in frame.columns.to_frame().to_numpy(object)]
    columns = [_plain(column) for _, column in frame.items()]
    return Table(columns, headings, np.arange(len(frame)) + 1, options, notes, unit="row")


def _plain(column: pd.Series) -> Any:
    """Bring a column to floats, times or text."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(np.float64, na_value=np.nan)
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column)
    return column.astype(str).where(~column.isna(), "").to_numpy(object)


@contextmanager
def parsing(form: str) -> Iterator[None]:
    """Report a damaged file, for which the libraries' parsers raise errors of any type."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        fault = f"it is damaged, or not a readable {form} file ({error})"
        raise ValueError(f"{fault}; write or fetch it again") from None
