"""Monte Carlo studies: their design, execution, storage and reports."""
