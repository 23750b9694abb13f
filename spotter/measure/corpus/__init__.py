"""Synthetic test speech: sentences, spoken by text-to-speech, through a simulated radio."""
