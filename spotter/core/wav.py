"""Writes WAV files."""

import io
import wave

from spotter.core.messages import SAMPLE_RATE_HZ


def wav_bytes(pcm: bytes, rate_hz: int = SAMPLE_RATE_HZ) -> bytes:
    """A playable file of mono 16-bit PCM."""
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as writer:
        writer.setparams((1, 2, rate_hz, 0, "NONE", ""))
        writer.writeframes(pcm[: len(pcm) & ~1])
    return buffer.getvalue()
