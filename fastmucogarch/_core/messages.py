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
from functools import cache
from pathlib import Path
from typing import Any, Self

_PACKAGE = str(Path(__file__).parents[1])
#: Plain spellings of the symbols that Unicode's own names and decompositions do not give well.
_SPELLINGS = {
    "−": "-", "×": "x", "‖": "||", "≤": "<=", "≥": ">=", "⊗": "(x)", "∫": "integral ", "√": "sqrt ",
    "…": "...", "²": "^2", "½": "1/2", "∞": "inf", "±": "+-", "·": "*", "–": "-", "\u0302": "^",
}  # fmt: skip
_DELAY_SECONDS = 3.0  # A judgement: a fit that ends sooner needs no sign of life.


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
# Each list has an entry for every such block that is open, in any thread. Lists need no lock.
_hiders: list[object] = []
_indicators: list[Any] = []
_commands: list[object] = []


@contextmanager
def _listed(entry: object, entries: list[Any]) -> Iterator[None]:
    entries.append(entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # A fork empties the list.
            entries.remove(entry)


@contextmanager
def in_a_command() -> Iterator[None]:
    """Let `advice` name flags meanwhile, in all threads."""
    with _listed(object(), _commands):
        yield


def advice(in_python: str, in_a_command: str) -> str:
    """Return the words that the user can act on."""
    return in_a_command if _commands else in_python


@contextmanager
def no_indicator() -> Iterator[None]:
    """Hide every `indicator` meanwhile, in all threads."""
    with _listed(object(), _hiders):
        yield


@contextmanager
def progress_bar(
    total: int, unit: str, show: bool | None, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar by a count. Shown or not, it hides indicators.

    If `show` is None, the bar is shown on a terminal only.
    """
    with no_indicator():
        if not (_on_terminal() if show is None else show):
            yield lambda count: None
            return
        with _tqdm()(total=total, initial=done, unit=f" {unit}", unit_scale=total > 99_999) as bar:
            yield bar.update


@contextmanager
def indicator(label: str) -> Iterator[None]:
    """On a terminal, show the label, the time and the ticks once the block has run a few seconds.

    The line is erased at the end. Of several indicators at once, the first is shown.
    """
    if _hiders or _indicators or not _on_terminal():
        yield
        return
    layout = "{desc}: {elapsed}, step {n:,}"
    line = _tqdm()(desc=label, bar_format=layout, delay=_DELAY_SECONDS, miniters=1, leave=False)
    with line, _listed(line.update, _indicators):
        yield


def tick() -> None:
    """Count one iteration of a search, for the indicator to show."""
    if not _hiders:
        for update in _indicators[:1]:  # A slice, since another thread may empty the list.
            update()


def _on_terminal() -> bool:
    """Tell what tqdm's `disable=None` would, without the cost of its import."""
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is no standard error, or it is closed.
        return False


@cache
def _tqdm() -> Any:
    """Return a kind of tqdm that leaves the user's process as it is."""
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # No thread that outlives the bar.

    # Making tqdm's own lock would fix the start method of `multiprocessing`.
    Bar.set_lock(threading.RLock())
    return Bar


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_indicators.clear)
    os.register_at_fork(after_in_child=_tqdm.cache_clear)  # Another thread may hold its lock.
