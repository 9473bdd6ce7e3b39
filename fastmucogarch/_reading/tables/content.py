"""From a path to bytes: size limits and decompression."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from ..wording import listing

MAX_BYTES = 2 * 2**30
# openpyxl builds a Python object for each cell, so a workbook costs far more than its size.
MAX_WORKBOOK_BYTES = 2**29

_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh[1-9]": bz2, b"\xfd7zXZ": lzma}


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
        if re.match(magic, data):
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
