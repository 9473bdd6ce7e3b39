"""Tests of a filter's standardised residuals."""
