"""The Whisper model: fetching it, running it, and queueing work for it."""
