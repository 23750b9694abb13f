"""One clip to a `Hearing`: finds where a codeword may be, and tests that against the audio."""

METHOD_VERSION = 15  # raise it whenever the same audio could give another Hearing
