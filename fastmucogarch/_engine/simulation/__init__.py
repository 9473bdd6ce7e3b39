"""Paths of the process, in blocks that run side by side."""
