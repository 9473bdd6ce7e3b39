"""The two models, and what the layers above may ask of either."""
