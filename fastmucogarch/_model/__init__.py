"""The process: its parameters, moments, paths, filter and the paper's conditions."""
