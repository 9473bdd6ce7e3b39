"""What one cell of text is: a number, a date, a time of day, a missing value or a word."""

import math
import re
import unicodedata
from enum import Enum
from functools import lru_cache

MISSING = frozenset(
    ("", "-", "--", "---", "–", "—", ".", "..", "?", "null", "none", "nil", "nan", "-nan", "nat")
) | {"na", "n/a", "n.a.", "<na>", "nd", "#n/a", "#na", "#n/a n/a", "#nv", "\\n", "missing"}

_CODES = "USD|EUR|GBP|GBp|GBX|CHF|JPY|CNY|CAD|AUD|NZD|HKD|SGD|SEK|NOK|DKK|PLN|CZK|INR|BRL|ZAR|KRW"
_CURRENCY = re.compile(rf"(?:US|[ACR]|HK)?\$|[€£¥₹₩₽₺₿¢円元]|{_CODES}|kr\.?|zł|Kč|Fr\.|Rs\.?")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}"
        rf"\d{{3}})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, point, group in ((".", r"\.", ","), (",", ",", r"\."))
}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[AaPp]\.?[Mm]\b\.?)?"
_DIGIT_CLOCK = r"(?<=\d{8}[ T])\d{6}(?:\d{3})?"
_ZONE = r"[A-Za-z_/]*\s*(?:[-+]\d\d?(?::?\d\d)?)?"
STAMP = re.compile(rf"(.*?)[-\sT,_]*(?<![\d:])({_CLOCK}|{_DIGIT_CLOCK})\s*({_ZONE})")
_DIGIT_DATE = re.compile(
    r"\d{1,4}([-/.])\s?\d\d?\1\s?\d{1,4}\.?|\d{4}\s?[-/MQ]Q?\d\d?|\d\d?/\d{4}|\d{4} \d\d \d\d"
    r"|\d\d \d\d \d{4}|\d{4}[年년].*"
)


class Cell(Enum):
    """The sorts of cell."""

    MISSING = "missing"
    NUMBER = "number"
    DATE = "date"
    CLOCK = "clock"
    TEXT = "text"


def fold(text: str) -> str:
    """Drop letter case and accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def is_missing(text: str) -> bool:
    """Tell whether a cell is empty or one of the usual marks for no value."""
    return text.strip().lower() in MISSING


def to_number(text: str, decimal: str) -> float:
    """Read a number with the given decimal mark; NaN where the text is not such a number."""
    pattern = _NUMBER[decimal]
    if not pattern.fullmatch(text):
        text = _bare(text)
        if not pattern.fullmatch(text):
            return math.nan
    return float(text.translate(_TO_PLAIN[decimal]))


def _bare(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    text = _CURRENCY.sub("", text, count=1).replace("%", "", 1).strip().removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip()
    if text.endswith("-"):
        return "-" + text[:-1].strip()
    return text[0] + text[1:].lstrip() if text.startswith(("-", "+")) else text


def decimal_shown(texts: list[str]) -> str | None:
    """Return the decimal mark if some cells need it and none needs the other."""
    marks = set()
    for text in texts:
        fitting = [mark for mark in ".," if not math.isnan(to_number(text, mark))]
        if len(fitting) == 1 and not _DIGIT_DATE.fullmatch(text):
            marks.add(fitting[0])
    return marks.pop() if len(marks) == 1 else None


@lru_cache(maxsize=4096)  # finding the layout looks at the same cells several times
def classify(text: str) -> Cell:
    """Sort a cell by its look alone."""
    text = text.strip()
    if is_missing(text):
        return Cell.MISSING
    if _DIGIT_DATE.fullmatch(text):
        return Cell.DATE
    if not (math.isnan(to_number(text, ".")) and math.isnan(to_number(text, ","))):
        return Cell.NUMBER
    if len(text) > 60:
        return Cell.TEXT
    if stamp := STAMP.fullmatch(text):
        text = stamp[1]
        if not text:
            return Cell.CLOCK
        if _DIGIT_DATE.fullmatch(text) or re.fullmatch(r"\d{8}", text):
            return Cell.DATE
    tokens = date_tokens(text)
    digits = [token for token in tokens if token.isdigit()]
    words = [token for token in tokens if not token.isdigit()]
    if len(words) == 1 and words[0] in MONTHS and 1 <= len(digits) <= 2:
        return Cell.DATE
    has_weekday = text[0].isalpha() or (text.rstrip(")")[-1:].isalpha() and text[:4].isdigit())
    return Cell.DATE if not words and len(digits) == 3 and has_weekday else Cell.TEXT


def date_tokens(text: str) -> list[str]:
    """Split a date into numbers and words, without weekdays and ordinal endings."""
    text = re.sub(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b", "", fold(text))
    tokens = re.findall(r"[0-9]+|[a-z]+", text)
    return [token for token in tokens if token not in ("st", "nd", "rd", "th", "of", "de")]


def usual_sort(texts: list[str]) -> Cell:
    """Return the commonest sort among the cells that are not missing."""
    sorts: list[Cell] = [sort for sort in map(classify, texts) if sort is not Cell.MISSING]
    return max(Cell, key=sorts.count)
