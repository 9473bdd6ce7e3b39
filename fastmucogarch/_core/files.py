"""Files that are either complete or absent, and the versioned JSON that results are stored in."""

import glob
import json
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_writer(path: PathLike) -> Iterator[BinaryIO]:
    """Open a hidden file beside `path`, which takes its place once all is written and on disk.

    A file that is replaced passes on its permissions, and where allowed its owner and group.
    """
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {path}: it is not a regular file. Choose another name.")
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as stream:
            _copy_access(target, partial)  # First, so that private data are never open to others.
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def remove_partial_files(path: PathLike) -> None:
    """Remove what writers of `path` left when they were killed. None must be at work."""
    target = Path(path).resolve()
    for partial in target.parent.glob(f".{glob.escape(target.name)}.????????.partial"):
        partial.unlink(missing_ok=True)


def _copy_access(source: Path, copy: Path) -> None:
    try:
        status = source.stat()
    except FileNotFoundError:
        return
    if hasattr(os, "chown"):
        # One at a time: a member of the group may set the group, but only root the owner.
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(copy, owner, group)
    with suppress(OSError):  # Some file systems have no permissions.
        copy.chmod(stat.S_IMODE(status.st_mode))


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_writer(path) as stream:
        stream.write(text.encode())


def to_json(document: Any) -> str:
    """Return strict JSON: NaN and infinity, which it lacks, become null."""
    plain = json.dumps(document, default=lambda value: value.tolist())
    return json.dumps(json.loads(plain, parse_constant=lambda _: None), allow_nan=False) + "\n"


def read_json(path: PathLike) -> dict[str, Any]:
    """Read a JSON object, with a `ValueError` for a file that is missing or damaged."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise ValueError(f"{path} is damaged or is not JSON ({error}). Restore it.") from error
    if not isinstance(document, dict):
        raise ValueError(f"{path} holds a JSON {type(document).__name__}; an object is expected.")
    return document


def check_format(document: dict[str, Any], path: PathLike, kind: str, version: int) -> None:
    """Refuse a document of another kind, or of a format newer than `version`."""
    found = document.get("format_version")
    if document.get("format") != kind or not isinstance(found, int) or found < 1:
        raise ValueError(f"{path} is damaged or is not a {kind} file: it lacks its format mark.")
    if found > version:
        raise ValueError(
            f"{path} has format version {found}, newer than the {version} that this release "
            "reads. Upgrade fastmucogarch."
        )


@contextmanager
def reading_fields(path: PathLike) -> Iterator[None]:
    """Report a missing or malformed field of a stored document as damage to that file."""
    try:
        yield
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        cause = f"it has no field {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged or incomplete: {cause}") from error
