"""Progress on standard error: a bar for work of known length, and an indicator for a long fit."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic

from fastmucogarch_kernels.compiler import notice

_DELAY_SECONDS, _REDRAW_SECONDS = 3.0, 0.5

# Each holds a token for every block that is open, in any thread. Lists need no lock for that.
_hiders: list[object] = []
_indicators: list[object] = []
_ticks = 0


@contextmanager
def _listed(tokens: list[object]) -> Iterator[object]:
    token = object()
    tokens.append(token)
    try:
        yield token
    finally:
        with suppress(ValueError):  # A fork empties the list.
            tokens.remove(token)


@contextmanager
def no_indicator() -> Iterator[None]:
    """Hide every `indicator` meanwhile, in all threads."""
    with _listed(_hiders):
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
    with _listed(_indicators):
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
