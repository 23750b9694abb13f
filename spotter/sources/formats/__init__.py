"""Tells how bytes hold audio, whether coded or raw."""
