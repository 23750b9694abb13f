"""What a score of the audio means."""

BORNE_OUT = 0.5  # from this score on, the codeword is written into the transcript
