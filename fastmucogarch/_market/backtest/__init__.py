"""Backtests: their schedule, their scores and their report."""
