"""Events on standard output: for a person at a terminal, or as JSON lines."""
