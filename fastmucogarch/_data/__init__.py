"""Returns and prices with their names and times, and the checks on them."""
