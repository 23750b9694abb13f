"""Noticing, and saying, when spotter cannot do its job."""
