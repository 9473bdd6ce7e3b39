"""Tells a terminal that a kernel is compiling, on a line that is erased afterwards."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_shown = False  # Only the thread that holds Numba's lock changes this.


def _show(text: str) -> None:
    """Fill the terminal's line, which may have held a progress bar, and go back to its start."""
    with suppress(AttributeError, OSError, ValueError):  # Standard error is absent or closed.
        if sys.stderr.isatty():
            width = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
            print(f"\r{text[:width]:<{width}}\r", end="", file=sys.stderr, flush=True)


@contextmanager
def compiling(function: Any) -> Iterator[None]:
    """Show the notice meanwhile, unless the function's caller has it shown already."""
    global _shown
    if _shown:
        yield
        return
    module = function.__module__.rpartition(".")[2]
    _shown = True
    try:
        _show(f"Compiling for this machine, which happens once: {module}.{function.__name__}")
        yield
    finally:
        _show("")
        _shown = False
