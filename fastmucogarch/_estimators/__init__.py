"""The estimators: a folder and a row of `table.METHODS` for each."""
