"""Scripts that repeat the figures in the docs: `python -m asv_benchmarks.figures.NAME`."""
