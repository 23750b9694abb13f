"""Inputs: a module or folder for each kind, and the `formats` and `recorders` that they read."""
