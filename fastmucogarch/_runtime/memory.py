"""The limit on the memory of one request."""

import os

_VARIABLE = "FASTMUCOGARCH_MAX_GB"
_DEFAULT_GB = 8.0


def require_memory(floats: float, request: str, remedy: str) -> None:
    """Refuse a request that would hold more than the limit, counted in 8-byte numbers."""
    text = os.environ.get(_VARIABLE, str(_DEFAULT_GB))
    try:
        limit = float(text)
    except ValueError:
        raise ValueError(f"{_VARIABLE} is {text!r}; set it to a number of gigabytes.") from None
    needed = 8e-9 * floats
    if needed > limit:
        raise ValueError(
            f"{request} would need {needed:,.1f} GB of memory, and the limit is {limit:g} GB. "
            f"{remedy}, or raise the limit with the environment variable {_VARIABLE}."
        )
