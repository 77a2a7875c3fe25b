"""Cones: each one's definition and its projection. A projection works in place, on a vector of size about 1."""
