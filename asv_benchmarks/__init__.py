"""Benchmarks: the asv suite, the table of ratios, and the comparison of forecasts."""
