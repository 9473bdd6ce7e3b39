"""Scenarios of the coming returns, from past residuals."""
