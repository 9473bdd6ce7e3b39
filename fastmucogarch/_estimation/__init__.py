"""Estimators, their inference and their results."""
