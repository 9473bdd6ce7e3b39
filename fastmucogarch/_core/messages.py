"""What users are told: warnings, the wording that messages share, and progress."""

import codecs
import inspect
import os
import sys
import threading
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Any, Self

from fastmucogarch_kernels.compiler import notice

_PACKAGE = str(Path(__file__).parents[1])
#: Plain spellings of the symbols that Unicode's own names and decompositions do not give well.
_SPELLINGS = {
    "−": "-", "×": "x", "‖": "||", "≤": "<=", "≥": ">=", "⊗": "(x)", "∫": "integral ", "√": "sqrt ",
    "…": "...", "²": "^2", "½": "1/2", "∞": "inf", "±": "+-", "·": "*", "–": "-", "\u0302": "^",
}  # fmt: skip
# Judgements: a fit that ends within the delay needs no sign of life.
_DELAY_SECONDS = 3.0
_REDRAW_SECONDS = 0.5


class ModelWarning(UserWarning):
    """A warning about data, a fit or a forecast. A fit also keeps its own in `warnings`.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=fm.ModelWarning):
    ...     result = fm.fit(fm.presets.example1().simulate(200, seed=0).returns)
    >>> any("too few" in warning for warning in result.warnings)
    True
    """


class Note(str):
    """A message with a code. Users read its text, and the package tells notes apart by `code`."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.code, str(self))


def warn(notes: Iterable[str]) -> None:
    """Issue each note as a warning, attributed to the nearest caller outside the package."""
    for note in notes:
        frame, level = inspect.currentframe(), 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        warnings.warn(note, ModelWarning, stacklevel=level)


def some(names: Iterable[Any], most: int = 5, show: Callable[[Any], str] = repr) -> str:
    """List the first few names and count the rest, as in "'a', 'b' and 3 more"."""
    shown = [show(name) for name in names]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def joined(words: Sequence[str]) -> str:
    """Return all the words as a phrase, such as 'a, b and c'."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, such as '1 row' or '1,000 rows'."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def _ascii(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"]:
        name = words[-1].replace("LAMDA", "LAMBDA")
        return name.capitalize() if "CAPITAL" in words else name.lower()
    return unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode() or "?"


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_ascii, error.object[error.start : error.end])), error.end


#: The name of an error handler for `str.encode` and for streams, which writes σ as sigma.
SPELL_OUT = "fastmucogarch.spell_out"
codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """Return the text, with the symbols spelled out that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


# Progress goes to standard error: a bar for work of known length, an indicator for a long fit.
# Each list holds a token for every such block that is open, in any thread. Lists need no lock.
_hiders: list[object] = []
_indicators: list[object] = []
_commands: list[object] = []
_ticks = 0


@contextmanager
def _holding_token(tokens: list[object]) -> Iterator[object]:
    token = object()
    tokens.append(token)
    try:
        yield token
    finally:
        with suppress(ValueError):  # A fork empties the list.
            tokens.remove(token)


@contextmanager
def in_a_command() -> Iterator[None]:
    """Let `advice` name flags meanwhile, in all threads."""
    with _holding_token(_commands):
        yield


def advice(in_python: str, in_a_command: str) -> str:
    """Return the words that the user can act on."""
    return in_a_command if _commands else in_python


@contextmanager
def no_indicator() -> Iterator[None]:
    """Hide every `indicator` meanwhile, in all threads."""
    with _holding_token(_hiders):
        yield


@contextmanager
def progress_bar(
    total: int, unit: str, show: bool, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar by a count. Shown or not, it hides indicators."""
    with no_indicator():
        if not show:
            yield lambda count: None
            return
        from tqdm import tqdm

        with tqdm(total=total, initial=done, unit=f" {unit}", unit_scale=total > 99_999) as bar:
            yield bar.update


def tick() -> None:
    """Count one iteration of a search, for the indicator to show."""
    global _ticks
    _ticks += 1


@contextmanager
def indicator(label: str) -> Iterator[None]:
    """On a terminal, show the label, the time and the ticks once the block has run a few seconds.

    The line is erased at the end. Of several indicators at once, the first is shown.
    """
    if _hiders or _indicators or not _on_terminal():
        yield
        return
    ended = threading.Event()
    painter = threading.Thread(target=_paint, args=(label, _ticks, ended), daemon=True)
    with _holding_token(_indicators):
        painter.start()
        try:
            yield
        finally:
            ended.set()
            painter.join()


def _on_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is no standard error, or it is closed.
        return False


def _paint(label: str, first_tick: int, ended: threading.Event) -> None:
    start, width = monotonic(), 0
    ended.wait(_DELAY_SECONDS)
    while not ended.is_set():
        if not _hiders and not notice.is_shown():
            steps = _ticks - first_tick
            text = f"{label}: {monotonic() - start:.0f} s" + (f", step {steps:,}" if steps else "")
            print(f"\r{text:<{width}}", end="", file=sys.stderr, flush=True)
            width = max(width, len(text))
        ended.wait(_REDRAW_SECONDS)
    if width:
        print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_indicators.clear)
