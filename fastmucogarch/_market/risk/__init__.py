"""The filter over a user's data, and the forecasts, risk and scenarios that follow from it."""
