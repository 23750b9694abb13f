"""A watched folder, into which a recorder writes its calls."""
