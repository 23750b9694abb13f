"""Decoding, levelling, cutting into transmissions, and in-band signalling."""
