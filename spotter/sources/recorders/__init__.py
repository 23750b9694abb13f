"""The files that scanners and SDR programs write, and what they say about each call."""
