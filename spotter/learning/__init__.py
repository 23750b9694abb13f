"""Thresholds from the site's own talk."""
