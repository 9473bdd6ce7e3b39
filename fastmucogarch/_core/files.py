"""Files that are either complete or absent, and the versioned JSON that results are stored in."""

import errno
import glob
import json
import os
import stat
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

PathLike = str | os.PathLike[str]

#: Windows does not replace a file that is open: ERROR_ACCESS_DENIED and ERROR_SHARING_VIOLATION.
_IN_USE = (5, 32)
#: Seconds between the attempts. A judgement: a reader or a virus scanner is done within two.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.5, 1.0)


def writable_file(path: PathLike) -> Path:
    """Return where a file is to be written, at the end of any links, or refuse the path."""
    target = Path(os.path.realpath(path))  # `Path.resolve` raises RuntimeError for a loop of links.
    try:
        if not stat.S_ISREG(target.stat().st_mode):
            raise ValueError(f"Cannot write {path}: it is not a regular file. Choose another name.")
    except (FileNotFoundError, NotADirectoryError):
        if not target.parent.is_dir():
            raise ValueError(
                f"Cannot write {path}: its folder does not exist. Create it first."
            ) from None
    except OSError as error:
        if error.errno not in (errno.ELOOP, errno.ENAMETOOLONG):
            raise
        raise ValueError(f"Cannot write {path}: {error.strerror}. Check the path.") from error
    return target


@contextmanager
def atomic_writer(path: PathLike) -> Iterator[BinaryIO]:
    """Open a hidden file beside `path`, which takes its place once all is written and on disk.

    A file that is replaced passes on its permissions, and where allowed its owner and group.
    """
    target = writable_file(path)
    partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as stream:
            _copy_access(target, partial)  # First, so that private data are never open to others.
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        _replace(partial, target)
        _sync_folder(target.parent)
    except OSError as error:
        # The system names the hidden file, or none. An error about another file stays as it is.
        if error.errno is None or error.filename not in (None, str(partial)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        with suppress(OSError):  # It is gone if all went well, and must not hide what went wrong.
            partial.unlink()


def _replace(partial: Path, target: Path) -> None:
    """Put a file in another's place, and wait briefly for any reader that keeps Windows from it."""
    for pause in (0.0, *_PAUSES):
        time.sleep(pause)
        try:
            partial.replace(target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE or not os.access(target, os.W_OK):
                raise
    # No PermissionError, which the commands would report as bad input.
    raise OSError(f"Cannot write {target}: another program has it open. Close it, and run again.")


def _sync_folder(folder: Path) -> None:
    """Put a folder's entries on disk, lest a power cut bring back the replaced file."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows opens no folder, and Unix none that may not be read.
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):  # It cannot be synced.
            raise
    finally:
        os.close(descriptor)


def remove_partial_files(path: PathLike) -> None:
    """Remove what writers of `path` left when they were killed. None must be at work."""
    target = writable_file(path)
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
    except RecursionError:
        raise ValueError(f"{path} is damaged: its JSON is nested too deeply. Restore it.") from None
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
    except RecursionError:
        raise ValueError(f"{path} is damaged: its fields are nested too deeply.") from None
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = f"it has no field {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged or incomplete: {cause}") from error
