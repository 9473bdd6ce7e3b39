"""Indirect inference."""
