"""Where events go: the terminal, JSON lines and notifications."""
