"""Sums and products of the moment rows."""
