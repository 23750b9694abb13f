"""A quick look at an audio container, without decoding it."""

from dataclasses import dataclass
from typing import BinaryIO

# FFmpeg also reads playlists, which would have it open whatever they name.
SAFE_FORMATS = {"format_whitelist": "wav,mp3,mov,ogg,flac,aac", "protocol_whitelist": "none"}
_SUFFIXES = {"mov": ".m4a"}


@dataclass(frozen=True, slots=True)
class Container:
    suffix: str
    duration_s: float  # 0 if it does not say


def probe(file: BinaryIO) -> Container | None:
    """None if it is not audio in a format that recorders use."""
    import av

    file.seek(0)
    try:
        with av.open(file, "r", container_options=dict(SAFE_FORMATS)) as container:
            if not container.streams.audio:
                return None
            name = container.format.name.partition(",")[0]
            duration_s = max(0, container.duration or 0) / av.time_base
            return Container(_SUFFIXES.get(name, f".{name}"), duration_s)
    except UnicodeDecodeError:  # the audio opened; only a tag in it is broken
        return Container(".audio", 0.0)
    except (av.FFmpegError, OSError, ValueError):
        return None
