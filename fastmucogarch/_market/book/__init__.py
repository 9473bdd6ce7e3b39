"""The saved state of a filter, and a night's work on it."""
