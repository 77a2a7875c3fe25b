"""The `conic` kind."""
