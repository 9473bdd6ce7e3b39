"""Files that many processes share, on disks that may be full or read-only. Nothing here raises."""

import hashlib
import logging
import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_log = logging.getLogger(__name__)

_CHECKSUM_BYTES = 32  # Of SHA-256.
#: The longest wait for another process, which may have been suspended. No kernel compiles as long.
PATIENCE_SECONDS = 60.0


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(os.fsencode(path.name) + content).digest()


def read(path: Path) -> bytes | None:
    """Return what `write` stored under this name, or None if it is absent or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(path, content) else None


def is_writable(folder: Path) -> bool:
    """Tell whether files can be made in a folder, which is made if need be."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK)
    return False


def write(path: Path, content: bytes) -> bool:
    """Store the content after its checksum, whole or not at all, and tell which."""
    partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(_checksum(path, content) + content)
        partial.replace(path)
    except OSError as error:
        _log.info("Cannot write %s: %s", path, error)
        return False
    finally:
        with suppress(OSError):
            partial.unlink()
    return True


@contextmanager
def turn_to_write(paths: list[Path]) -> Iterator[None]:
    """Wait while another process makes the first of these files that can be made.

    This only saves work: without the lock, both make the same file.
    """
    from filelock import FileLock, Timeout  # Slow to import, and a full cache needs no lock.

    with ExitStack() as stack:
        for path in paths:
            with suppress(OSError):
                path.parent.mkdir(parents=True, exist_ok=True)
                with suppress(Timeout):
                    stack.enter_context(FileLock(path.with_suffix(".lock"), PATIENCE_SECONDS))
                break
        yield
