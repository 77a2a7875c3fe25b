"""Algorithms, each a generator of steps for the driver."""
