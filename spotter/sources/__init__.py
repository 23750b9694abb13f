"""Inputs: one module per kind, and the metadata that recorders attach."""
