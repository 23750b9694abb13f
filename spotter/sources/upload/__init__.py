"""Finished calls, posted by a recorder."""
