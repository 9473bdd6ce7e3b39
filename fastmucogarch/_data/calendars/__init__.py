"""When a market trades: the grid of steps that is found from the time stamps of its prices."""
