"""Methods for smooth nonlinear programs."""
