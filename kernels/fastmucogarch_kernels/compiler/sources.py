"""A digest of all the source that a kernel's code depends on."""

import hashlib
import re
from functools import cache
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(rf"^ *from (\.+|{_ROOT.name}\.?)([\w.]*) import", re.M)
# These decide where code is kept and what is shown meanwhile, and not what the code is.
_UNRELATED = {_ROOT / "compiler" / f"{name}.py" for name in ("files", "notice")}


@cache
def _imported(path: Path) -> list[Path]:
    """Return the kernels' files that a file imports from; a folder stands for all of its own."""
    files: list[Path] = []
    for start, name in _IMPORT.findall(path.read_text("utf-8")):
        base = path.parents[len(start) - 1] if start.startswith(".") else _ROOT
        target = base.joinpath(*name.split("."))
        files += target.glob("*.py") if target.is_dir() else [target.with_suffix(".py")]
    return files


@cache
def _digest(path: Path) -> str:
    reached: set[Path] = set()
    new = {path, _ROOT / "options.py"}
    while new:
        reached |= new
        new = {file for source in new for file in _imported(source)} - reached
    contents = sorted(file.read_bytes() for file in reached - _UNRELATED)
    return hashlib.sha256(b"".join(contents)).hexdigest()[:12]


def source_digest(function: Any) -> str:
    """Return a digest of a function's file, of its callees' files, and of the compiler's."""
    return _digest(Path(function.__code__.co_filename))
