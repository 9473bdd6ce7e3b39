"""Simulation, for either model: random streams, blocks of steps and the threads that run them."""
