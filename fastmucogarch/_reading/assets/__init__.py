"""From a table to series of prices or returns."""
