"""The tool for market prices, which is built on the engine."""
