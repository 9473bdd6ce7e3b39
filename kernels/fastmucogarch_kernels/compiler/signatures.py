"""Remembers the signatures of operators on numbers and on the elements of arrays.

For each `+` and each `x[i, j]`, at each round of type inference and again in lowering, Numba tries
every definition of the operator that it has: those for strings, lists, dates and so on.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from operator import getitem, setitem
from typing import Any

from numba import types
from numba.core.errors import TypingError

_SCALARS = (types.Number, types.Boolean, types.SliceType, types.Omitted)
_resolve = types.Function.get_call_type
_known: dict[Any, Any] = {}


def _is_scalar(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_scalar, kind))
    return isinstance(kind, _SCALARS)


def _remembered(function: Any, context: Any, args: Any, keywords: Any) -> Any:
    called = function.typing_key
    is_operator = getattr(called, "__module__", None) == "_operator" or called in (len, range)
    is_indexing = called in (getitem, setitem, len) and args and isinstance(args[0], types.Array)
    others = args[1:] if is_indexing else args
    if keywords or not is_operator or not all(map(_is_scalar, others)):
        return _resolve(function, context, args, keywords)
    key = function, tuple(args)
    if key not in _known:
        try:
            _known[key] = _resolve(function, context, args, keywords)
        except TypingError as error:
            _known[key] = str(error)
    if isinstance(_known[key], str):
        raise TypingError(_known[key])
    return _known[key]


@contextmanager
def remembering_signatures() -> Iterator[None]:
    """Use the memory meanwhile. The caller holds Numba's lock, so no other code is compiled."""
    before = types.Function.get_call_type
    types.Function.get_call_type = _remembered
    try:
        yield
    finally:
        types.Function.get_call_type = before
