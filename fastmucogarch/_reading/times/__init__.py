"""The time of each row, and how the times are spaced."""
