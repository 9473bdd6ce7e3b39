"""A bid and its ask, which are one asset."""

import re

import numpy as np
import pandas as pd

from ..tables.headings import split_headings
from ..tables.numerals import Floats
from ..wording import count
from .recognition import Sample, are_quotes

# For each column, its cell in each header row.
Headings = dict[int, tuple[str, ...]]

_ASKS = {"bid": "ask offer ofr", "geld": "brief"}
# These words have other uses, so the values must look like quotes too.
_LOOSE_ASKS = {"buy": "sell", "compra": "venta venda", "achat": "vente", "denaro": "lettera"}
_LOOSE_ASKS |= {"买入": "卖出", "买": "卖", "買": "賣 売", "nbb": "nbo", "bp": "ap", "b": "a"}
_BID = re.compile(r"bid|geld|buy|compra|achat|denaro|买入?|買|^(?:nbb|bp|b)$", re.IGNORECASE)
_WIDEST_LOOSE = 0.05
# Words that say no more than 'bid' does, and the level of the order book.
_FILLING = re.compile(r"(?<![^\W_])(?:best|px|pr|prc|price|kurs|)\d?\d?(?![^\W_])", re.IGNORECASE)


def merge_quotes(headings: Headings, sample: Sample) -> tuple[Headings, dict[int, int]]:
    """Give each bid the heading of the mid, and leave out the asks; also return each bid's ask."""
    by_heading = {"\n".join(levels).lower(): j for j, levels in headings.items()}
    merged, asks = dict(headings), {}
    for j, levels in headings.items():
        text = "\n".join(levels)
        for match in _BID.finditer(text):
            before, after = text[: match.start()], text[match.end() :]
            word = match[0].lower()
            sides = (_ASKS | _LOOSE_ASKS)[word].split()
            spellings = (f"{before}{side}{after}".lower() for side in sides)
            ask = next((by_heading[name] for name in spellings if name in by_heading), None)
            if ask is None or ask not in merged or j not in merged:
                continue
            bid = j
            if word in _LOOSE_ASKS:
                if are_quotes(sample[ask], sample[bid], _WIDEST_LOOSE):
                    bid, ask = ask, bid  # The customer buys at the ask.
                elif not are_quotes(sample[bid], sample[ask], _WIDEST_LOOSE):
                    continue
            mid = _mid_heading(before, after, are_quotes(sample[bid], sample[ask], widest=0.5))
            del merged[ask]
            if str(mid).lower() in (str(other).lower() for other in merged.values()):
                del merged[bid]  # The file has this price already, or a better level of the book.
            else:
                merged[bid], asks[bid] = mid, ask
    return merged, asks


def _mid_heading(before: str, after: str, holds_prices: bool) -> tuple[str, ...]:
    """Turn 'BidClose' into 'Close', 'AAA_bid' into 'AAA mid' and 'bid_sz' into 'sz volume'."""
    levels = [
        _FILLING.sub("", cell).strip(" _.-()[]<>") for cell in f"{before} {after}".split("\n")
    ]
    if split_headings([tuple(levels)])[0][1] is None and levels not in (["o"], ["h"], ["l"], ["c"]):
        row = before.count("\n")
        field = "mid" if holds_prices or not any(levels) else "volume"
        levels[row] = f"{levels[row]} {field}".strip()
    return tuple(levels)


def mids(bids: Floats, asks: Floats, are_ticks: bool, notes: list[str]) -> Floats:
    """Return the (n,) mids of quotes in time order; NaN where a side is missing or zero."""
    one_sided = np.isnan(bids) != np.isnan(asks)
    if are_ticks and one_sided.any():
        # A feed of ticks may give only the side that changed.
        standing = pd.DataFrame({"bid": bids, "ask": asks}).ffill()
        bids = np.where(one_sided, standing["bid"], bids)
        asks = np.where(one_sided, standing["ask"], asks)
        notes.append(f"took the empty side of {count(int(one_sided.sum()), 'quote')} as unchanged")
    if crossed := int(((bids > asks) & (asks > 0)).sum()):
        notes.append(f"kept {count(crossed, 'quote')} with the bid above the ask")
    return np.where((bids == 0) | (asks == 0), 0.0, (bids + asks) / 2)
