"""The `qp` engine: presolve, the choice of methods, diagnosis and the final check."""
