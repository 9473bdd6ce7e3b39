"""Sample moments of returns and their long-run covariance, in blocks."""
