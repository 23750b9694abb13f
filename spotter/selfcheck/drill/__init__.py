"""Breaks real `spotter listen` processes, on loopback in a temporary folder."""
