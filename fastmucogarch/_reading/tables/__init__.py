"""From the bytes of a file to its cells, and what a single cell or heading says."""
