"""The paper's model, with its matrices A, B and C."""
