"""Nonlinear expressions: text to graph in plain Python, then values and derivatives by kernels."""
