"""Backtests: forecasts made from the past alone, and judged against what followed."""
