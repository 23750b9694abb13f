"""Synthetic test speech: sentences, spoken by text-to-speech, through a simulated radio."""

from spotter.measure.corpus.generate import generate_corpus
from spotter.measure.corpus.site_calls import speak_test_calls

__all__ = ["generate_corpus", "speak_test_calls"]
