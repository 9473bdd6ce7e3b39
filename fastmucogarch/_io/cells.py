"""What one cell's text says: its type, and its value as a number."""

import math
import re
import unicodedata
from collections.abc import Iterable
from enum import Enum
from functools import cache, lru_cache

from babel.dates import get_month_names

_MISSING = re.compile(
    r"-{0,3}|\.{1,3}|[–—…?]|null|none|nil|missing|-?nan|nat|nd|#?n/?a|n\.a\.|<na>|#n/a n/a|#nv|\\n"
)
LONGEST_STAMP = 60  # Characters. Longer cells are text, and would make the patterns below slow.

_CODES = "USD|EUR|GBP|GBp|GBX|CHF|JPY|CNY|CAD|AUD|NZD|HKD|SGD|SEK|NOK|DKK|PLN|CZK|INR|BRL|ZAR|KRW"
CURRENCY = re.compile(rf"(?:US|[ACR]|HK)?\$|[€£¥₹₩₽₺₿¢円元]|{_CODES}|kr\.?|zł|Kč|Fr\.|Rs\.?")
# By decimal mark: plain digits, groups of three, or India's groups of two; then an exponent.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}"
        rf"\d{{3}})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_TO_SHAPE = str.maketrans("23456789", "11111111")

_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[AaPp]\.?[Mm]\b\.?)?"
_DIGIT_CLOCK = r"(?<=\d{8}[ T])\d{6}(?:\d{3})?"
_ZONE = r"[A-Za-z_/]*\s*(?:[-+]\d\d?(?::?\d\d)?)?"
#: Splits a stamp into date, time of day and zone.
STAMP = re.compile(rf"(.*?)[-\sT,_]*(?<![\d:])({_CLOCK}|{_DIGIT_CLOCK})\s*({_ZONE})")
_DIGIT_DATE = re.compile(
    r"\d{1,4}([-/.])\s?\d\d?\1\s?\d{1,4}\.?|\d{4}\s?[-/MQ]Q?\d\d?|\d\d?/\d{4}|\d{4} \d\d \d\d"
    r"|\d\d \d\d \d{4}|\d{4}[年년].*"
)
_NO_PART_OF_A_DATE = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|de")

Cell = Enum("Cell", "MISSING NUMBER DATE CLOCK TEXT")


@lru_cache(maxsize=4096)  # Finding the layout looks at the same cells several times.
def classify(text: str) -> Cell:
    """Return a cell's type, by its look alone. A CLOCK is a time of day with no date."""
    text = text.strip()
    if is_missing(text):
        return Cell.MISSING
    if _DIGIT_DATE.fullmatch(text):
        return Cell.DATE
    if _fitting_marks(text):
        return Cell.NUMBER
    if len(text) > LONGEST_STAMP:
        return Cell.TEXT
    if stamp := STAMP.fullmatch(text):
        text = stamp[1]
        if not text:
            return Cell.CLOCK
        if _DIGIT_DATE.fullmatch(text) or re.fullmatch(r"\d{8}", text):
            return Cell.DATE
    plain = plain_date(text)
    names_month = re.fullmatch(r"\d+ m\d+(?: \d+)?|m\d+ \d+(?: \d+)?", plain)
    has_weekday = re.fullmatch(r"\d+ \d+ \d+", plain) and any(map(str.isalpha, text))
    return Cell.DATE if names_month or has_weekday else Cell.TEXT


def shapes(texts: Iterable[str]) -> list[str]:
    """Write every digit above 1 as 1. That keeps a cell's type, and makes many cells alike."""
    return "\0".join(texts).translate(_TO_SHAPE).split("\0")


def usual_type(texts: Iterable[str]) -> Cell:
    """Return the commonest type among the cells that are not missing."""
    types: list[Cell] = [kind for kind in map(classify, shapes(texts)) if kind is not Cell.MISSING]
    return max(Cell, key=types.count)


def is_missing(text: str) -> bool:
    """Tell whether a cell is empty or one of the usual marks for no value."""
    return bool(_MISSING.fullmatch(text.strip().lower()))


def is_letter_code(text: str) -> bool:
    """Tell a lone capital letter, by which SAS and CRSP say why a number is missing."""
    return len(text) < 5 and bool(re.fullmatch(r" *\.?[A-Z] *", text))


def fold(text: str) -> str:
    """Drop letter case and accents."""
    if text.isascii():  # Far quicker.
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def clean_name(cell: object) -> str:
    """Return an asset's name in one spelling, so that two files agree on it."""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.15g}"
    return unicodedata.normalize("NFC", " ".join(str(cell).split()))


@cache
def months() -> dict[str, int]:
    """Return the month of each name and abbreviation, in seven languages."""
    known = {"mrz": 3, "mrt": 3}  # Spreadsheets write these, and they begin no name.
    for language in ("en", "de", "de_AT", "fr", "es", "it", "pt", "nl"):
        for month, name in get_month_names("wide", locale=language).items():
            known |= {fold(name)[:length]: month for length in range(3, len(name) + 1)}
    del known["jui"]  # It could be juin or juillet.
    return known


def plain_date(text: str) -> str:
    """Reduce 'Fri, 1st März 2024' to '1 m3 2024', '1/3/24' to '1 3 24', '2024Q2' to '2024 m4'."""
    parts = []
    for part in re.findall("[0-9]+|[a-z]+", fold(text)):
        if part.isdigit():
            parts.append(part)
        elif part in months():
            parts.append(f"m{months()[part]}")
        elif not _NO_PART_OF_A_DATE.fullmatch(part):
            parts.append(part)
    plain = " ".join(parts).replace(" m ", " m")
    return re.sub(r"q ([1-4])$", lambda quarter: f"m{3 * int(quarter[1]) - 2}", plain)


def to_number(text: str, decimal: str) -> float:
    """Read a number with the given decimal mark; NaN where the text is not such a number."""
    pattern = _NUMBER[decimal]
    if not pattern.fullmatch(text):
        text = _bare(text)
        if not pattern.fullmatch(text):
            return math.nan
    return float(text.translate(_TO_PLAIN[decimal]))


def _bare(text: str) -> str:
    """Strip currency and percent signs, and write an accountant's (1.5) or 1.5- as -1.5."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    text = CURRENCY.sub("", text, count=1).replace("%", "", 1).strip().removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip()
    if text.endswith("-"):
        return "-" + text[:-1].strip()
    return text[0] + text[1:].lstrip() if text.startswith(("-", "+")) else text


def _fitting_marks(text: str) -> list[str]:
    return [mark for mark in ".," if not math.isnan(to_number(text, mark))]


def decimal_shown(texts: Iterable[str]) -> str | None:
    """Return the decimal mark if some cells need it and none needs the other."""
    numbers = (text for text in set(shapes(texts)) if not _DIGIT_DATE.fullmatch(text))
    needed = {marks[0] for marks in map(_fitting_marks, numbers) if len(marks) == 1}
    return needed.pop() if len(needed) == 1 else None
