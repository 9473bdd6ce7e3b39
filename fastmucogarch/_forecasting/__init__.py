"""Filtered covariances, forecasts and risk, for either model."""
