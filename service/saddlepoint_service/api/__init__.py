"""The HTTP API. Routes are thin, and whatever takes long to read or write is done by a helper process."""
