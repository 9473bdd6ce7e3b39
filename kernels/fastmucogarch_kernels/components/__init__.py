"""The component model: its paths, its filter and the gradient of its likelihood."""
