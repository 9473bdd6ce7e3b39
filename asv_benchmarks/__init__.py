"""The asv suite, in `benchmarks`, and the scripts that repeat the docs' figures, in `figures`."""
