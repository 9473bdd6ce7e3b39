"""The rows of the table of ratios. Importing a module registers its rows."""

from . import commands, components, paper  # noqa: F401
from .table import ROWS as ROWS
