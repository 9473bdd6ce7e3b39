"""Text in any encoding to UTF-8."""

import codecs
import re

from .headings import is_known, words

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("Windows-1252", "GBK", "Big5", "cp932", "cp949", "Windows-1251", "Windows-1250")
_HEAD_BYTES = 4000


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Recode text as UTF-8 with no byte-order mark and with line feeds for line ends."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    encoding = encoding or _unmarked_utf16(data[:_HEAD_BYTES])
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
    return data.removesuffix(b"\x1a")


def _unmarked_utf16(head: bytes) -> str | None:
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > 0.4 * len(head) and head[low::2].count(0) < 0.01 * len(head):
            return name
    return None


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise ValueError(
                f"it is not readable text ({error}); if it is not damaged, "
                "name its encoding with encoding=... (--encoding)"
            ) from None
    page = _code_page(data)
    notes.append(
        f"not UTF-8, so read as {page}; if names look wrong, set encoding=... (--encoding)"
    )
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
