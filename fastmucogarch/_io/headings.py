"""What a heading names: a time, a symbol, returns, or an asset and a field of its bar."""

import re
from enum import IntEnum
from functools import lru_cache

from .cells import fold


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
    OTHER = 10  # Such as open interest, which is neither a price nor a sign of trading.


_PHRASES = {
    Field.ADJUSTED: "adj close,adjclose,adjusted close,adjusted,close adj,closeadj,close adjusted,"
    "adj price,adjusted closing price",
    Field.CLOSE: "close,closing,close last,schluss,schlusskurs,cloture,cierre,chiusura,fechamento,"
    "slot,slotkoers,zamkniecie,收盘,收盘价,收盤,收盤價,終値,종가,закрытие",
    Field.SETTLE: "settle,settlement,px settle",
    Field.LAST: "last,px last,letzter,zuletzt,dernier,ultimo",
    Field.PRICE: "price,prc,kurs,preis,prix,cours,precio,prezzo,preco",
    Field.VALUE: "mid,nav",
    Field.OPEN: "open,opening,px open,erster,eroffnung,eroffnungskurs,ouverture,apertura,abertura,"
    "otwarcie,开盘,开盘价,始値",
    Field.HIGH: "high,highest,max price,px high,hoch,tageshoch,haut,plus haut,maximo,massimo,"
    "maxima,najwyzszy,最高,最高价,高値",
    Field.LOW: "low,lowest,min price,px low,tief,tagestief,bas,plus bas,minimo,minima,najnizszy,"
    "最低,最低价,安値",
    Field.VOLUME: "volume,vol,volumen,tickvol,px volume,turnover,umsatz,stuecke,stucke,wolumen,"
    "成交量,成交额,成交金额,出来高,거래량,qty",
    Field.OTHER: "open interest,openint,dividends,stock splits",
}
_FIELDS = {fold(phrase): field for field, text in _PHRASES.items() for phrase in text.split(",")}
_FIELDS |= {f"{phrase} price": field for phrase, field in _FIELDS.items() if field < Field.VOLUME}
_LETTERS = {"o": Field.OPEN, "h": Field.HIGH, "l": Field.LOW, "c": Field.CLOSE}
# Beside a price's name, these words mark something derived from it, not an asset.
_DERIVED = re.compile(
    r"\b(?:time|date|pre|prev|previous|prior|change|chg|pct|avg|average|lag|diff)\b"
    r"|\b(?:open|high|low|close) to\b|^to (?:open|high|low|close)\b"
)
#: Headings that can only be those of a row's own time.
MAIN_TIME = re.compile(
    "date|datetime|date time|timestamp|time|datum|fecha|data|tarih|дата|日付|日期"
)
_TIME = re.compile(
    r"(?:\w+ )?(?:date|dates|time|times|datetime|timestamp|datum|zeit)(?: \w+)*|timeline|t|ts|dt"
    r"|day|month|year|week|period|quarter|epoch|unix|uhrzeit|zeitstempel|tag|hora|heure|caldt"
    rf"|dtyyyymmdd|yyyymmdd|yyyymm|tradedate|opentime|время|交易日期|(?:交易)?时间|{MAIN_TIME.pattern}"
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


def split_headings(headings: list[tuple[str, ...]]) -> list[tuple[str, Field | None]]:
    """Split each heading into its asset, empty if it names none, and its field, if any."""
    letters = [words(" ".join(levels)) for levels in headings]
    if set(_LETTERS) <= set(letters) and len(letters) <= 8:
        return [("", _LETTERS.get(letter)) for letter in letters]
    # With several header rows, the one with the most fields names them, so LOW stays a ticker.
    rows = [[split_heading(cell) for cell in row] for row in zip(*headings, strict=True)]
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


@lru_cache(maxsize=2**15)  # Each step of the choice asks about every heading.
def split_heading(heading: str) -> tuple[str, Field | None]:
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
