"""Methods for conic programs."""
