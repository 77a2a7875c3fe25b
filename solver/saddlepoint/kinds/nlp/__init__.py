"""The `nlp` kind."""
