"""A quick look at an audio container, without decoding it."""

from dataclasses import dataclass
from typing import Any, BinaryIO

RECORDER_FORMATS = "wav,mp3,mov,ogg,flac,aac"
_SUFFIXES = {"mov": ".m4a"}


@dataclass(frozen=True, slots=True)
class Container:
    suffix: str
    duration_s: float  # 0 if it does not say


def safe_options(formats: str = RECORDER_FORMATS, **more: str) -> dict[str, Any]:
    """For `av.open`. FFmpeg also reads playlists, which would have it open whatever they name."""
    import av

    options = {"format_whitelist": formats, "protocol_whitelist": "none", **more}
    # Before version 19, PyAV refuses a file whose tags are not UTF-8 unless told otherwise.
    lenient = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    return {"container_options": options, **lenient}


def probe(file: BinaryIO) -> Container | None:
    """None if it is not audio in a format that recorders use."""
    import av

    file.seek(0)
    try:
        with av.open(file, "r", **safe_options()) as container:
            if not container.streams.audio:
                return None
            name = container.format.name.partition(",")[0]
            duration_s = max(0, container.duration or 0) / av.time_base
            return Container(_SUFFIXES.get(name, f".{name}"), duration_s)
    except (av.FFmpegError, OSError, ValueError):
        return None
