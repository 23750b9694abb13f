"""Call signs, and the part that each plays in a transmission."""
