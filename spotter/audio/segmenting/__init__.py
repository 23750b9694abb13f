"""Finds the speech on a channel, and cuts it into transmissions."""
