"""One clip to a `Hearing`: finds where a codeword may be, and tests that against the audio."""

from spotter.recognition.recogniser import WhisperRecogniser, load_recogniser

__all__ = ["METHOD_VERSION", "WhisperRecogniser", "load_recogniser"]

METHOD_VERSION = 6  # raise it whenever the same audio could give another Hearing
