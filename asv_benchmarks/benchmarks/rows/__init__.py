"""The rows of the tables in docs/performance.md. Importing a module registers its rows."""

from . import commands, components, paper  # noqa: F401
from .table import ROWS as ROWS
