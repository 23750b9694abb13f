"""A small trained network that reads a transmission: the roles in it, and what was meant."""
