"""Live audio from a web server."""
