"""The dispatcher's web console and the HTTP routes."""
