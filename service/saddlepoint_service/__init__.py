"""The HTTP service: API, store, workers and their supervisor. All of it is internal."""
