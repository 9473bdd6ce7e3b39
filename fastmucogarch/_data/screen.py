"""The checks that prices must pass before their adjustment is fitted."""

from .checks import require_enough, require_one_calendar, require_usable

__all__ = ["require_enough", "require_one_calendar", "require_usable"]
