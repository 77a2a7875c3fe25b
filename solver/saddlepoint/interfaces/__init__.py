"""Ways in from elsewhere: the HTTP client, and bridges from modelling tools."""
