"""What the tests need of the operating system."""

import sys

import pytest

unix_only = pytest.mark.skipif(
    sys.platform == "win32", reason="Needs Unix's signals, limits, permissions or terminals."
)


def full_disk(size):
    """Return a `preexec_fn` after which no file can grow beyond so many bytes."""
    import resource  # Windows has none.

    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
