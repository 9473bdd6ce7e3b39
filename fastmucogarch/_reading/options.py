"""The caller's choices, checked once."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """The options of `read_returns`; `columns` is empty where the reader chooses."""

    columns: tuple[str, ...]
    kind: str
    gaps: str
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None

    def __post_init__(self) -> None:
        for name, flag, allowed in (
            ("kind", "--kind", ("auto", "prices", "returns")),
            ("gaps", "--gaps", ("drop", "keep")),
            ("dayfirst", "--dayfirst, --monthfirst", (None, True, False)),
            ("decimal", "--decimal", (None, ".", ",")),
        ):
            value = getattr(self, name)
            if value not in allowed:
                choices = ", ".join(map(repr, allowed))
                raise ValueError(f"{name} ({flag}) is {value!r}; use one of {choices}")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)
            except (LookupError, TypeError):
                raise ValueError(
                    f"encoding (--encoding) is {self.encoding!r}, which is no text encoding; "
                    "use a name such as 'utf-8', 'cp1250' or 'shift_jis'"
                ) from None


def column_names(columns: str | Iterable[str] | None) -> tuple[str, ...]:
    """Bring the `columns` argument to a tuple of distinct names."""
    if columns is None:
        return ()
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        columns = [columns]
    names = tuple(str(name).strip() for name in columns)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"columns (--columns) is {list(names)}; name each column you want once")
    return names
