"""Results as figures, pages and text."""
