"""Reads audio files in pieces, as mono 16-bit PCM at SAMPLE_RATE_HZ."""

import io
import stat
import wave
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from spotter.audio.riff import BareWav, WavLayout, find_layout
from spotter.audio.samples import (
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    NO_SAMPLES,
    MonoStream,
    Samples,
    to_pcm,
)
from spotter.errors import InputError
from spotter.messages import BYTES_PER_SECOND, SAMPLE_RATE_HZ

_PIECE_S = 2
_MAX_READ_ERRORS = 100
_SHORTFALL_S = 0.3  # encoder delay and padding make stated lengths inexact
# Playlists and concat scripts are left out, and no protocol is allowed, so that a file
# can never have FFmpeg open anything else.
_OPEN_OPTIONS = {
    "format_whitelist": "wav,w64,aiff,au,caf,mp3,aac,flac,mov,ogg,matroska,asf,amr",
    "protocol_whitelist": "none",
}
_FORMATS = "Use a WAV, MP3, FLAC, M4A or Ogg/Opus recording."
_COPY_AGAIN = "Copy the file again, or wait until the recorder has finished it."


def decode_file(path: Path) -> Iterator[bytes]:
    """Raises InputError; for a truncated file, only after yielding all that it holds."""
    import av

    try:
        with _open_file(path) as file:
            layout = find_layout(file)
            held_s = 0.0
            with _open_container(path, file, layout) as container:
                for piece in _pieces(path, container):
                    held_s += len(piece) / BYTES_PER_SECOND
                    yield piece
                stated_s = _stated_s(container)
                format_name = container.format.name
            if not held_s:
                raise InputError(f"{path}: the file has a header but no audio. {_COPY_AGAIN}")
            if layout:
                stated_s = layout.seconds(layout.promised_bytes)
                is_short = layout.promised_bytes - layout.held_bytes > 1
            else:
                is_short = stated_s - held_s > _SHORTFALL_S and _states_length(format_name, file)
    except av.FFmpegError as error:
        raise InputError(f"{path}: the audio is damaged ({error.strerror}). {_FORMATS}") from None
    except OSError as error:
        raise _unreadable(path, error) from None
    if is_short:
        raise InputError(
            f"{path}: the file is truncated or damaged: only {held_s:.1f} s of {stated_s:.1f} s "
            f"could be read and checked. {_COPY_AGAIN}"
        )


def duration_s(path: Path) -> float | None:
    """The length by the file's header, which may be an estimate; None if unknown or unreadable."""
    try:
        with _open_file(path) as file:
            layout = find_layout(file)
            if layout and layout.seconds(1):
                return layout.seconds(layout.held_bytes) or None
            with _open_container(path, file, None) as container:
                return _stated_s(container) or None
    except (InputError, OSError):
        return None


def wav_bytes(pcm: bytes) -> bytes:
    """A playable file of mono 16-bit PCM at SAMPLE_RATE_HZ."""
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as writer:
        writer.setparams((1, 2, SAMPLE_RATE_HZ, 0, "NONE", ""))
        writer.writeframes(pcm[: len(pcm) & ~1])
    return buffer.getvalue()


def _unreadable(path: Path, error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file. Check the path.")
    return InputError(
        f"{path}: the file cannot be read ({error.strerror}). Check its permissions and its disk."
    )


def _open_file(path: Path) -> BinaryIO:
    status = Path(path).stat()
    if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for ever
        raise InputError(f"{path}: this is a folder, pipe or device, not a file. {_FORMATS}")
    if not status.st_size:
        raise InputError(f"{path}: the file is empty. {_COPY_AGAIN}")
    return open(path, "rb")


class _Unnamed:
    """Hides a file's name, so that FFmpeg judges it by its content alone."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.read = file.read
        self.tell = file.tell

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError):  # a damaged index can point anywhere
            return -1


def _open_container(path: Path, file: BinaryIO, layout: WavLayout | None) -> Any:
    import av

    file.seek(0)
    head = file.read(12)
    file.seek(0)
    source: Any = BareWav(file, layout) if layout else _Unnamed(file)
    # Before version 19, PyAV refuses a file whose tags are not UTF-8 unless told otherwise.
    lenient: dict[str, Any] = {}
    if int(av.__version__.split(".")[0]) < 19:
        lenient["metadata_errors"] = "ignore"
    try:
        container = av.open(source, "r", container_options=dict(_OPEN_OPTIONS), **lenient)
    except (av.FFmpegError, ValueError):
        if head[8:] == b"WAVE" or head[4:8] == b"ftyp" or head.startswith((b"fLaC", b"OggS")):
            raise InputError(
                f"{path}: the file is truncated or its header is damaged. {_COPY_AGAIN}"
            ) from None
        raise InputError(f"{path}: this is not audio in a known format. {_FORMATS}") from None
    if not container.streams.audio or container.streams.audio[0].codec_context is None:
        container.close()
        raise InputError(f"{path}: the file holds no audio track that can be decoded. {_FORMATS}")
    return container


def _stated_s(container: Any) -> float:
    stream = container.streams.audio[0]
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    return float(container.duration or 0) / 1e6


def _states_length(format_name: str, file: BinaryIO) -> bool:
    """Whether the length comes from the header, rather than being guessed from the bit rate."""
    if format_name != "mp3":
        return format_name.split(",")[0] in ("flac", "mov", "aiff")
    file.seek(0)
    head = file.read(10)
    tag_bytes = sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:])))
    file.seek(10 + tag_bytes if head.startswith(b"ID3") else 0)
    first_frame = file.read(48)
    return b"Xing" in first_frame or b"Info" in first_frame


def _frames(container: Any) -> Iterator[Any]:
    """Every frame that can be decoded: a damaged one costs only itself."""
    import av

    stream = container.streams.audio[0]
    for _ in range(_MAX_READ_ERRORS):
        try:
            for packet in container.demux(stream):
                try:
                    yield from packet.decode()
                except av.FFmpegError:
                    continue
            return
        except av.InvalidDataError as error:
            failure = error
        except IndexError:  # PyAV, on a stream that first appears in mid-file
            return
    raise failure


def _interleaved(frame: Any) -> Samples:
    array = frame.to_ndarray()
    raw = (array.T if frame.format.is_planar else array).ravel()
    samples: Samples
    if raw.dtype.kind == "f":
        samples = raw.clip(-1e6, 1e6).astype(np.float32, copy=False)
    elif raw.dtype.kind == "u":
        samples = (raw.astype(np.float32) - 128) / 128
    else:
        samples = raw.astype(np.float32) / 2 ** (8 * raw.itemsize - 1)
    return np.asarray(samples, np.float32)


def _pieces(path: Path, container: Any) -> Iterator[bytes]:
    shapes = groupby(_frames(container), lambda f: (f.sample_rate, f.layout.nb_channels))
    for (rate_hz, channel_count), frames in shapes:
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"{path}: its sample rate of {rate_hz} Hz is outside {MIN_RATE_HZ} to "
                f"{MAX_RATE_HZ} Hz, so the header is probably damaged. Export it again."
            )
        stream = MonoStream(rate_hz, channel_count)
        batch, count = [NO_SAMPLES], 0
        for frame in frames:
            batch.append(_interleaved(frame))
            count += frame.samples
            if count >= _PIECE_S * rate_hz:
                yield to_pcm(stream.convert(_joined(batch)))
                batch, count = [NO_SAMPLES], 0
        if piece := to_pcm(stream.convert(_joined(batch), last=True)):
            yield piece


def _joined(batch: list[Samples]) -> Samples:
    samples: Samples = np.concatenate(batch)
    samples[np.isnan(samples)] = 0  # one NaN would spread through the resampler
    samples.clip(-1, 1, out=samples)
    return samples
