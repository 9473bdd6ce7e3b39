"""Elementary functions, small matrices and their exponentials."""
