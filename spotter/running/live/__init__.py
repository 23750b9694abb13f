"""Live listening: the pipeline on threads, and the station that wires every part to it."""
