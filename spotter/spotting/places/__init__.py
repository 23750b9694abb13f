"""Reads from the radio where each unit is sent, and when it arrives, moves and clears."""
