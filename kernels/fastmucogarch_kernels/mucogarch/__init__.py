"""The paper's model: its moments, its paths and its filter."""
