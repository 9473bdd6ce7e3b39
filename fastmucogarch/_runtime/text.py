"""Text for messages, in a form that any console can print."""

import codecs
import sys
import unicodedata
from collections.abc import Sequence

_MOST_NAMED = 5

#: Plain spellings of the symbols that Unicode's own names and decompositions do not give well.
_SPELLINGS = {
    "−": "-", "×": "x", "‖": "||", "≤": "<=", "≥": ">=", "⊗": "(x)", "∫": "integral ", "√": "sqrt ",
    "…": "...", "²": "^2", "½": "1/2", "∞": "inf", "±": "+-", "·": "*", "–": "-", "\u0302": "^",
}  # fmt: skip


def _plain(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"]:
        name = words[-1].replace("LAMDA", "LAMBDA")
        return name.capitalize() if "CAPITAL" in words else name.lower()
    return unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode() or "?"


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


#: The name of an error handler for `str.encode` and for streams, which writes σ as sigma.
SPELL_OUT = "fastmucogarch.spell_out"
codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """Return the text, with the symbols spelled out that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def some(names: Sequence[str]) -> str:
    """Return the first few names for a message, and the number of the rest."""
    rest = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(map(repr, names[:_MOST_NAMED])) + rest


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, such as '1 row' or '1,000 rows'."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
