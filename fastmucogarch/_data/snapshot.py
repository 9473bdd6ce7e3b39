"""Returns that a result keeps, safe from later changes to the caller's array."""

import numpy as np

from .returns import Returns

#: Larger arrays, which may be mapped from a file, are watched rather than copied.
_MOST_COPIED = 2**25
_BLOCK = 2**12


def _checksums(returns: Returns) -> bytes:
    """Return the sum of the bits of each block, which any rescaling or shuffle changes."""
    bits = returns.values.reshape(-1).view(np.uint64)
    return np.add.reduceat(bits, np.arange(0, len(bits), _BLOCK)).tobytes()


class Snapshot:
    """The returns as they were when it was made."""

    def __init__(self, returns: Returns) -> None:
        self._checksums = None
        if returns.values.size > _MOST_COPIED:
            self._checksums = _checksums(returns)
        else:
            returns = returns._replace(values=returns.values.copy())
        self._returns = returns

    def returns(self) -> Returns:
        """Return them, or raise if they were too many to copy and have changed."""
        if self._checksums is not None and _checksums(self._returns) != self._checksums:
            raise ValueError(
                "The array of returns was changed in place after it was passed, and was too large "
                "to copy. Restore it, or start again from the new values."
            )
        self._returns.values.flags.writeable = False  # Copies and pickles come back writable.
        return self._returns
