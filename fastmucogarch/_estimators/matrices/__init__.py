"""What the three estimators of A, B and C share."""
