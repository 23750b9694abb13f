"""The HTTP routes, by what they do."""
