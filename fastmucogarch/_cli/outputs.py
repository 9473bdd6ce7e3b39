"""The check that no command overwrites a file that it reads, or writes one file twice."""

import os
from collections.abc import Iterator
from itertools import combinations, product
from pathlib import Path
from typing import Any

from .parser import PRESETS, flag

_File = tuple[str, Path]  # With its role, as a message names it.


def require_distinct_files(command: str, arguments: dict[str, Any]) -> None:
    """Refuse an output that is an input or another output, under any spelling or link."""
    inputs, outputs = list(_inputs(command, arguments)), list(_outputs(command, arguments))
    for (role, path), (other_role, other) in (*product(outputs, inputs), *combinations(outputs, 2)):
        if _is_same(path, other):
            raise ValueError(
                f"{role} would write {path}, which is also {other_role}, {other}. Choose another "
                f"name for {role}."
            )


def _inputs(command: str, arguments: dict[str, Any]) -> Iterator[_File]:
    for name in arguments.get("files", ()):
        yield "a file of data", Path(name).expanduser()
    if "positions" in arguments:
        yield "the file of positions", Path(arguments["positions"]).expanduser()
    # The --start of a backtest is a time, and that of a study a word.
    for option in ("model", "start") if command in ("fit", "forecast") else ("model",):
        if arguments.get(option, PRESETS[0]) not in PRESETS:
            yield "the model's file", Path(arguments[option])


def _outputs(command: str, arguments: dict[str, Any]) -> Iterator[_File]:
    for option in ("out", "plot", "risk_plot", "state"):
        if option in arguments:
            yield flag(option), Path(arguments[option])
    if "state" in arguments:
        yield "--state", Path(f"{os.path.realpath(arguments['state'])}.lock")
    for name in _report_files(command) if "out" in arguments else ():
        yield "--out", Path(arguments["out"], name)


def _report_files(command: str) -> tuple[str, ...]:
    """Return the names of the files that a command writes into its folder."""
    if command == "backtest":
        from .._market.backtest.report import FILES
    elif command == "study":
        from .._engine.study_results import FILES
    else:
        return ()
    return FILES


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)  # This sees through hard links too.
    except OSError:
        # One is yet to be written. Many file systems ignore case, so names must differ by more.
        return os.path.realpath(one).casefold() == os.path.realpath(other).casefold()
