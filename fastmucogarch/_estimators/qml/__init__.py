"""Quasi-maximum likelihood for the paper's model."""
