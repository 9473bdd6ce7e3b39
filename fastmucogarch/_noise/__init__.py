"""The laws of the Lévy process that drives a model: one class for each."""
