"""From a path to bytes: size limits, decompression and text encodings."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from ..wording import listing

MAX_BYTES = 2 * 2**30
# openpyxl builds a Python object for each cell, so a workbook costs far more than its size.
MAX_WORKBOOK_BYTES = 2**29

_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def check_size(size: int, workbook: bool = False) -> None:
    """Refuse content past the documented limit."""
    limit = MAX_WORKBOOK_BYTES if workbook else MAX_BYTES
    if size > limit:
        raise ValueError(
            f"it holds more than the limit of {limit // 2**20:,} MiB; "
            "split it, or keep only the columns you need"
        )


def read_content(path: Path) -> bytes:
    """Return a file's bytes, decompressed. The content decides the format, not the name."""
    try:
        if path.is_dir():
            raise ValueError("it is a folder; name the files in it")
        check_size(path.stat().st_size)
        with path.open("rb") as stream:
            data = _read_limited(stream)
    except OSError as error:
        raise ValueError(f"cannot open it ({error.strerror}); check the path") from None
    try:
        return _decompress(data)
    except (
        OSError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
    ) as error:
        raise ValueError(
            f"the archive is damaged or encrypted ({error}); unpack it, or fetch it again"
        ) from None


def _read_limited(stream: Any) -> bytes:
    # Pipes and compressed streams do not tell their size in advance.
    content = io.BytesIO()
    while block := stream.read(2**24):
        content.write(block)
        check_size(content.tell())
    return content.getvalue()


def _decompress(data: bytes) -> bytes:
    for magic, module in _DECOMPRESSORS.items():
        if data.startswith(magic):
            with module.open(io.BytesIO(data)) as stream:
                return _read_limited(stream)
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            check_size(sum(member.file_size for member in archive.infolist()), workbook=True)
            return data
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
        ]
        if len(members) != 1:
            names = listing(member.filename for member in members) or "no file"
            raise ValueError(f"the archive holds {names}; unpack it and name the files you want")
        check_size(members[0].file_size)
        return archive.read(members[0])


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Recode text as UTF-8 with no byte-order mark and with line feeds for line ends."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    encoding = encoding or _unmarked_utf16(data[:4000])
    if encoding or not data.isascii():
        try:
            data = _decode(data, encoding, notes).encode().replace(codecs.BOM_UTF8, b"")
        except UnicodeError as error:
            raise ValueError(
                f"it is not readable text ({error}); if it is not damaged, "
                "name its encoding with encoding=... (--encoding)"
            ) from None
    if b"\r" in data:
        # A doubled carriage return is what Python's csv module leaves on Windows.
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (position := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, position) + 1
        raise ValueError(
            f"line {line} has a zero byte, so the file is damaged or is not text; "
            "save it as CSV, .xlsx, Parquet or .npy"
        )
    return data.removesuffix(b"\x1a")


def _unmarked_utf16(head: bytes) -> str | None:
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > 0.4 * len(head) and head[low::2].count(0) < 0.01 * len(head):
            return name
    return None


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
    notes.append(
        "not UTF-8, so read as Windows-1252; if names look wrong, set encoding=... (--encoding)"
    )
    return data.decode("cp1252")
