"""The screen of prices: a verdict on each, from the prices up to it."""
