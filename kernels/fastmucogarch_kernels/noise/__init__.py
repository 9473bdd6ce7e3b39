"""Random numbers, and the jumps of each law."""
