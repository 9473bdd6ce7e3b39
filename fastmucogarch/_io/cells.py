"""What one piece of text says: a cell's type and value, and what a heading names."""

import math
import re
import unicodedata
from enum import Enum, IntEnum
from functools import lru_cache

MISSING = frozenset(
    ("", "-", "--", "---", "–", "—", ".", "..", "?", "null", "none", "nil", "nan", "-nan", "nat")
) | {"na", "n/a", "n.a.", "<na>", "nd", "#n/a", "#na", "#n/a n/a", "#nv", "\\n", "missing"}
LONGEST_STAMP = 60  # Characters. Longer cells are text, and would make the patterns below slow.

_CODES = "USD|EUR|GBP|GBp|GBX|CHF|JPY|CNY|CAD|AUD|NZD|HKD|SGD|SEK|NOK|DKK|PLN|CZK|INR|BRL|ZAR|KRW"
_CURRENCY = re.compile(rf"(?:US|[ACR]|HK)?\$|[€£¥₹₩₽₺₿¢円元]|{_CODES}|kr\.?|zł|Kč|Fr\.|Rs\.?")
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
#: The month of each name and abbreviation. 'jui' could be juin or juillet.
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
#: Splits a stamp into date, time of day and zone.
STAMP = re.compile(rf"(.*?)[-\sT,_]*(?<![\d:])({_CLOCK}|{_DIGIT_CLOCK})\s*({_ZONE})")
_DIGIT_DATE = re.compile(
    r"\d{1,4}([-/.])\s?\d\d?\1\s?\d{1,4}\.?|\d{4}\s?[-/MQ]Q?\d\d?|\d\d?/\d{4}|\d{4} \d\d \d\d"
    r"|\d\d \d\d \d{4}|\d{4}[年년].*"
)

Cell = Enum("Cell", "MISSING NUMBER DATE CLOCK TEXT")


@lru_cache(maxsize=4096)  # Finding the layout looks at the same cells several times.
def classify(text: str) -> Cell:
    """Return a cell's type, by its look alone. A CLOCK is a time of day with no date."""
    text = text.strip()
    if is_missing(text):
        return Cell.MISSING
    if _DIGIT_DATE.fullmatch(text):
        return Cell.DATE
    if any(not math.isnan(to_number(text, mark)) for mark in ".,"):
        return Cell.NUMBER
    if len(text) > LONGEST_STAMP:
        return Cell.TEXT
    if stamp := STAMP.fullmatch(text):
        text = stamp[1]
        if not text:
            return Cell.CLOCK
        if _DIGIT_DATE.fullmatch(text) or re.fullmatch(r"\d{8}", text):
            return Cell.DATE
    numbers, names = date_tokens(text)
    if len(names) == 1 and names[0] in MONTHS and 1 <= len(numbers) <= 2:
        return Cell.DATE
    has_weekday = text[0].isalpha() or (text.rstrip(")")[-1:].isalpha() and text[:4].isdigit())
    return Cell.DATE if not names and len(numbers) == 3 and has_weekday else Cell.TEXT


def usual_type(texts: list[str]) -> Cell:
    """Return the commonest type among the cells that are not missing."""
    types: list[Cell] = [kind for kind in map(classify, texts) if kind is not Cell.MISSING]
    return max(Cell, key=types.count)


def is_missing(text: str) -> bool:
    """Tell whether a cell is empty or one of the usual marks for no value."""
    return text.strip().lower() in MISSING


def is_letter_code(text: str) -> bool:
    """Tell a lone capital letter, by which SAS and CRSP say why a number is missing."""
    return len(text) < 5 and bool(re.fullmatch(r" *\.?[A-Z] *", text))


def date_tokens(text: str) -> tuple[list[str], list[str]]:
    """Return a date's numbers and its words, without weekdays and ordinal endings."""
    text = re.sub(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b", "", fold(text))
    fillers = ("st", "nd", "rd", "th", "of", "de")
    names = [word for word in re.findall("[a-z]+", text) if word not in fillers]
    return re.findall("[0-9]+", text), names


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
    text = _CURRENCY.sub("", text, count=1).replace("%", "", 1).strip().removeprefix("'")
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip()
    if text.endswith("-"):
        return "-" + text[:-1].strip()
    return text[0] + text[1:].lstrip() if text.startswith(("-", "+")) else text


def _fitting_marks(text: str) -> list[str]:
    return [mark for mark in ".," if not math.isnan(to_number(text, mark))]


def decimal_shown(texts: list[str]) -> str | None:
    """Return the decimal mark if some cells need it and none needs the other."""
    # Only a cell's shape matters, and a wide table has far fewer shapes than cells.
    shapes = {text.translate(_TO_SHAPE) for text in texts}
    fitting = (_fitting_marks(text) for text in shapes if not _DIGIT_DATE.fullmatch(text))
    needed = {marks[0] for marks in fitting if len(marks) == 1}
    return needed.pop() if len(needed) == 1 else None


def fold(text: str) -> str:
    """Drop letter case and accents."""
    if text.isascii():  # Far quicker.
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


# Headings.


class Field(IntEnum):
    """The fields of a bar. Those up to VALUE can be the price, the lowest by preference."""

    ADJUSTED = 0
    CLOSE = 1
    SETTLE = 2
    LAST = 3
    PRICE = 4
    VALUE = 5
    OPEN = 6
    HIGH = 7
    LOW = 8
    VOLUME = 9


_PHRASES = {
    Field.ADJUSTED: "adj close,adjclose,adjusted close,adjusted,close adj,closeadj,close adjusted,"
    "adj price,adjusted closing price",
    Field.CLOSE: "close,closing,close last,schluss,schlusskurs,cloture,cierre,chiusura,fechamento,"
    "slot,slotkoers,zamkniecie,收盘,收盘价,收盤,收盤價,終値,종가,закрытие",
    Field.SETTLE: "settle,settlement,px settle",
    Field.LAST: "last,px last,letzter,zuletzt,dernier,ultimo",
    Field.PRICE: "price,prc,kurs,preis,prix,cours,precio,prezzo,preco,nav",
    Field.VALUE: "mid",
    Field.OPEN: "open,opening,px open,erster,eroffnung,eroffnungskurs,ouverture,apertura,abertura,"
    "otwarcie,开盘,开盘价,始値",
    Field.HIGH: "high,highest,max price,px high,hoch,tageshoch,haut,plus haut,maximo,massimo,"
    "maxima,najwyzszy,最高,最高价,高値",
    Field.LOW: "low,lowest,min price,px low,tief,tagestief,bas,plus bas,minimo,minima,najnizszy,"
    "最低,最低价,安値",
    Field.VOLUME: "volume,vol,volumen,tickvol,px volume,turnover,umsatz,stuecke,stucke,wolumen,"
    "open interest,openint,dividends,stock splits,成交量,成交额,成交金额,出来高,거래량,qty",
}
_FIELDS = {fold(phrase): field for field, text in _PHRASES.items() for phrase in text.split(",")}
_FIELDS |= {f"{phrase} price": field for phrase, field in _FIELDS.items() if field < Field.VOLUME}
_LETTERS = {"o": Field.OPEN, "h": Field.HIGH, "l": Field.LOW, "c": Field.CLOSE}
# Beside a price's name, these words mark something derived from it, not an asset.
_DERIVED = re.compile(
    r"\b(?:time|date|pre|prev|previous|prior|change|chg|pct|avg|average|lag|diff)\b"
    r"|\b(?:open|high|low|close) to\b|^to (?:open|high|low|close)\b"
)
_TIME = re.compile(
    r"(?:\w+ )?(?:date|dates|time|times|datetime|timestamp|datum|zeit)(?: \w+)*|timeline|t|ts|dt"
    r"|day|month|year|week|period|quarter|epoch|unix|uhrzeit|zeitstempel|tag|fecha|hora|heure|data"
    r"|dtyyyymmdd|yyyymmdd|yyyymm|caldt|tradedate|opentime|日付|дата|время|(?:交易)?(?:日期|时间)"
)
_SYMBOL = re.compile(
    r"(?:\w+ )?(?:symbol|ticker)|sym|tic|asset|stock|security|instrument|code|isin|wkn|ric"
    r"|permno|cusip|pair|name|company|series|variable|id|sym root|(?:股票|证券)?代码"
    r"|(?:sec|security|stock|stk|asset|instrument|fund|ts) ?(?:id|code|cd)|gvkey|permco|sedol|figi"
)
_ROW_NUMBER = re.compile("|unnamed 0|x|index|idx|id|obs|row|rownames|row names|no|nr|n")
# A word ends before a capital letter, or at anything but a letter or a digit.
_WORD = re.compile(r"[^\W_]+?(?:(?<=[a-z])(?=[A-Z])|(?![^\W_]))")


def words(heading: str) -> str:
    """Reduce '<Adj_Close>' or 'adjClose' to 'adj close'."""
    return " ".join(map(fold, _WORD.findall(heading)))


def names_time(heading: str) -> bool:
    """Tell whether a heading names a date or a time."""
    return bool(_TIME.fullmatch(words(heading))) and heading != "T"  # T is also a ticker


def names_symbol(heading: str) -> bool:
    """Tell whether a heading names the column of a long table that tells the assets apart."""
    return bool(_SYMBOL.fullmatch(words(heading)))


def names_row(heading: str) -> bool:
    """Tell whether a heading is one that programs give to row numbers."""
    return bool(_ROW_NUMBER.fullmatch(words(heading)))


def names_returns(heading: str) -> bool:
    """Tell whether a heading names returns."""
    return bool(re.search(r"\b(?:log)?(?:returns?|ret|rendite)\b(?! index)", words(heading)))


def is_known(heading: str) -> bool:
    """Tell whether a heading names a time, a symbol or a field of a bar."""
    return names_time(heading) or names_symbol(heading) or _split(heading)[1] is not None


def split_headings(headings: list[tuple[str, ...]]) -> list[tuple[str, Field | None]]:
    """Split each heading into its asset, empty if it names none, and its field, if any."""
    letters = [words(" ".join(levels)) for levels in headings]
    if set(_LETTERS) <= set(letters) and len(letters) <= 8:
        return [("", _LETTERS.get(letter)) for letter in letters]
    # With several header rows, the one with the most fields names them, so LOW stays a ticker.
    rows = [[_split(cell) for cell in row] for row in zip(*headings, strict=True)]
    if not rows:
        return [("", None)] * len(headings)
    scores = [sum(field is not None for _, field in row) for row in rows]
    chosen = scores.index(max(scores))
    varying = [k for k, row in enumerate(zip(*headings, strict=True)) if len(set(row)) > 1]
    result = []
    for levels, (asset, field) in zip(headings, rows[chosen], strict=True):
        parts = [asset if k == chosen else levels[k] for k in varying or range(len(levels))]
        result.append((" ".join(part for part in parts if part), field))
    return result


def _split(heading: str) -> tuple[str, Field | None]:
    """Find the longest name of a field at either end of a heading. The rest names the asset."""
    tokens = list(_WORD.finditer(heading))
    if re.match(r"\d[a-z]?\. ", heading):  # A numbered field, as in "4. close".
        tokens = tokens[1:]
    folded = [fold(token[0]) for token in tokens]
    for n in range(min(3, len(tokens)), 0, -1):
        for phrase, rest in ((folded[-n:], tokens[:-n]), (folded[:n], tokens[n:])):
            field = _FIELDS.get(" ".join(phrase))
            if field is None:
                continue
            start = rest[0].start() if rest else 0
            start -= heading[start - 1 : start] == "^"  # Part of an index's ticker, as in ^GSPC.
            asset = heading[start : rest[-1].end()] if rest else ""
            if field < Field.OPEN and (_DERIVED.search(words(asset)) or names_returns(asset)):
                return heading, None
            return asset, field
    return heading, None
