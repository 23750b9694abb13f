"""Live listening: the pipeline on threads, and the instance that wires every part to it."""
