"""`spotter bench`: accuracy, speed and capacity beside stock faster-whisper."""
