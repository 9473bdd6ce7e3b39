"""A .npy file read a chunk at a time, so that it may be larger than memory."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from .assets.kinds import SET_KIND, infer_kind
from .tables.numerals import Floats

_CHUNK_VALUES = 2**20


def _read_header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Return the shape, whether columns lie end to end, the type, and where the values start.

    `numpy.load` would map the whole file for this, which a cap on memory forbids.
    """
    with path.open("rb") as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, by_column, dtype = read(stream)
        offset = stream.tell()
    if (missing := offset + math.prod(shape) * dtype.itemsize - path.stat().st_size) > 0:
        raise ValueError(f"it ends {missing:,} bytes early")
    return shape, by_column, dtype, offset


class NpyStream:
    """An (n, d) array of prices or returns on disk."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser()
        try:
            shape, self._by_column, self._dtype, self._offset = _read_header(self.path)
        except OSError as error:
            raise ValueError(f"{path} cannot be read: {error.strerror}.") from None
        except Exception as error:  # A damaged header fails with errors of any type.
            raise ValueError(
                f"{path} is not a whole .npy file ({error}); write it again."
            ) from None
        if len(shape) not in (1, 2) or self._dtype.kind not in "fiu" or min(shape) < 1:
            raise ValueError(
                f"{path} holds {self._dtype} of shape {shape}; save real numbers of shape (n, d)."
            )
        self.rows, self.dim = shape[0], math.prod(shape[1:])
        if self.dim > self.rows:
            raise ValueError(f"{path} has shape {shape}; save its transpose, (n, d).")

    def _values(self, first: int, count: int) -> Floats:
        offset = self._offset + first * self._dtype.itemsize
        return np.fromfile(self.path, self._dtype, count, offset=offset).astype(float, copy=False)

    def _chunk(self, first: int, count: int) -> Floats:
        count = min(count, self.rows - first)
        if self._by_column:
            columns = [self._values(j * self.rows + first, count) for j in range(self.dim)]
            return np.column_stack(columns)
        return self._values(first * self.dim, count * self.dim).reshape(count, self.dim)

    def kind(self) -> str:
        """Tell from the first rows whether the file holds "prices" or "returns"."""
        kinds = {infer_kind(column, "", False) for column in self._chunk(0, 10**5).T}
        if len(kinds) > 1 or None in kinds:
            raise ValueError(f"{self.path} may hold prices or returns; set {SET_KIND}.")
        return str(kinds.pop())

    def returns(self, kind: str) -> Iterator[Floats]:
        """Yield all the returns, in order."""
        length, overlap = max(1, _CHUNK_VALUES // self.dim), kind == "prices"
        for first in range(0, self.rows - overlap, length):
            chunk = self._chunk(first, length + overlap)
            if overlap and not (chunk > 0).all():
                row, column = np.argwhere(~(chunk > 0))[0]
                raise ValueError(
                    f"{self.path} has the price {chunk[row, column]} in row {first + row}, column "
                    f"{column} (counted from 0); correct it."
                )
            yield np.diff(np.log(chunk), axis=0) if overlap else chunk
