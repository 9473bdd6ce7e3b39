"""The sample moments D_i and their long-run covariance Σ̂, held or streamed."""
