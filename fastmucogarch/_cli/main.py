"""Runs a command, and turns what goes wrong into a message and an exit status."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

from .._core.messages import SPELL_OUT, ModelWarning, in_a_command
from .outputs import require_distinct_files
from .parser import build_parser, with_flags

# A command's module is imported only when it runs. The others are in `commands`.
_OWN_MODULES = ("demo", "forecast")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {with_flags(message)}", file=sys.stderr)


def run(argv: Sequence[str] | None = None) -> int:
    """Return 0 for a result, 2 for bad input, and 1 for a failure of the machine."""
    arguments = vars(build_parser().parse_args(argv))
    command = arguments.pop("command")
    try:
        with warnings.catch_warnings(), in_a_command():
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", ModelWarning)  # They are part of the output.
            require_distinct_files(command, arguments)
            module = command if command in _OWN_MODULES else "commands"
            resolve_name(f"{__package__}.{module}:{command}")(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except (ValueError, ImportError, OSError, MemoryError) as error:
        print(f"fastmucogarch: error: {with_flags(error) or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(error, ValueError | ImportError | PermissionError) else 1
    return 0


def main() -> None:
    """The `fastmucogarch` program."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)  # Not every console has Greek letters.
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that partial files are removed.
    os.environ["MPLBACKEND"] = "agg"
    # Importing and compiling make millions of lasting objects, which are not worth searching.
    gc.set_threshold(200_000)
    # `_exit` waits neither for threads that are still computing nor on a closed pipe.
    try:
        status = run()
    except KeyboardInterrupt:
        print("\nfastmucogarch: interrupted", file=sys.stderr, flush=True)
        os._exit(130)
    except BrokenPipeError:
        os._exit(141)
    gc.freeze()
    sys.exit(status)
