"""Audio files, read as mono 16-bit PCM at SAMPLE_RATE_HZ."""

from spotter.audio.decode.reader import PassedOverError, decode_file, decode_parts, duration_s
from spotter.core.wav import wav_bytes

__all__ = ["PassedOverError", "decode_file", "decode_parts", "duration_s", "wav_bytes"]
