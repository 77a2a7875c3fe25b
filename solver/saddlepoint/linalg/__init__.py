"""Orderings, factorisations and sparse products."""
