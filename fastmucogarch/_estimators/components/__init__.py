"""Quasi-likelihood for the component model."""
