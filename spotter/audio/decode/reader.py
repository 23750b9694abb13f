"""Decodes a file a piece at a time, and names whatever in it could not be read."""

import contextlib
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from spotter.audio.decode.containers import (
    COPY_AGAIN,
    FORMATS,
    FileSpan,
    joined_files,
    open_container,
    stated_s,
    states_length,
)
from spotter.audio.decode.tracks import PcmPiece, TrackConverter
from spotter.core.errors import InputError
from spotter.sources.formats.riff import WavLayout

MAX_SIDES = 64  # in all of a file's tracks together

_LOWEST_HZ, _HIGHEST_HZ = 1_000, 768_000
_MAX_READ_ERRORS = 100
_SHORTFALL_S = 0.3  # encoders pad, and some scanners state a little more than they write
_UNDECODED_SHARE = 0.1


class PassedOverError(InputError):
    """The file holds audio that could not be heard, rather than merely ending early."""


def decode_file(path: Path) -> Iterator[bytes]:
    """The first track, mixed. Raises InputError; for a truncated file, after all that it holds."""
    return (piece.pcm for piece in _FileReader(path, 0.0, in_parts=False).pieces())


def decode_parts(path: Path, from_s: float = 0.0) -> Iterator[PcmPiece]:
    """Every track, and each side that has audio of its own, from `from_s` or somewhat before."""
    return _FileReader(path, from_s, in_parts=True).pieces()


def duration_s(path: Path) -> float | None:
    """The length by the file's header, which may be an estimate; None if unknown or unreadable."""
    total_s = 0.0
    with contextlib.suppress(InputError, OSError), _open_file(path) as file:
        for span, layout in joined_files(file):
            if layout and layout.seconds(1):
                total_s += layout.seconds(layout.held_bytes)
            else:
                with open_container(path, span, None) as container:
                    total_s += stated_s(container)
    return total_s or None


class _FileReader:
    """One pass over a file. What goes wrong costs only itself, and is raised at the end."""

    def __init__(self, path: Path, from_s: float, in_parts: bool) -> None:
        self._path = path
        self._from_s = from_s
        self._in_parts = in_parts
        self._end_s = 0.0  # of the sections read so far
        self._problem: InputError | None = None

    def pieces(self) -> Iterator[PcmPiece]:
        try:
            with _open_file(self._path) as file:
                for span, layout in joined_files(file):
                    try:
                        yield from self._section(span, layout)
                    except InputError as error:
                        self._problem = self._problem or error
        except OSError as error:
            raise _unreadable(self._path, error) from None
        if not self._end_s:
            self._note(f"the file has a header but no audio. {COPY_AGAIN}")
        if self._problem:
            raise self._problem

    def _section(self, span: FileSpan, layout: WavLayout | None) -> Iterator[PcmPiece]:
        import av

        began_s, tracks = self._end_s, dict[int, TrackConverter]()
        skip_s = max(0.0, self._from_s - began_s)
        rest, at_s = layout.after(skip_s) if layout else (None, 0.0)
        with open_container(self._path, span, rest) as container:
            sought = bool(skip_s) and not layout and _seek(container, skip_s)
            try:
                for number, frame in self._frames(container, span):
                    if sought and not tracks:
                        at_s = _time_s(container, frame)
                    yield from self._add(tracks, number, frame, began_s + at_s)
            except av.FFmpegError as error:
                self._note(f"the audio is damaged ({error.strerror}). {FORMATS}")
            for track in tracks.values():
                yield from track.finish()
            promised_s = layout.seconds(layout.promised_bytes) if layout else stated_s(container)
            passed_s = promised_s if sought and not tracks else at_s
            self._end_s = max([began_s + passed_s, *(track.end_s for track in tracks.values())])
            held_s = layout.seconds(layout.held_bytes) if layout else self._end_s - began_s
            is_short = promised_s - held_s > _SHORTFALL_S
            if tracks and is_short and (layout or states_length(container, span)):
                self._note(
                    f"the file is truncated or damaged: only {held_s:.1f} s of {promised_s:.1f} s "
                    f"could be read and checked. {COPY_AGAIN}"
                )

    def _add(
        self, tracks: dict[int, TrackConverter], number: int, frame: Any, at_s: float
    ) -> list[PcmPiece]:
        rate_hz, side_count = shape = (frame.sample_rate, frame.layout.nb_channels)
        track = tracks.get(number)
        if track and track.shape == shape:
            return track.add(frame)
        if not _LOWEST_HZ <= rate_hz <= _HIGHEST_HZ:
            self._note(
                f"its sample rate of {rate_hz} Hz is outside {_LOWEST_HZ} to {_HIGHEST_HZ} Hz, "
                "so the header is probably damaged. Export it again."
            )
            return []
        if side_count + sum(each.shape[1] for each in tracks.values() if each != track) > MAX_SIDES:
            self._note(
                f"it has more than {MAX_SIDES} channels. Export them in several files.",
                PassedOverError,
            )
            return []
        name = f"track {number}" if number > 1 else ""
        tracks[number] = TrackConverter(name, shape, track.end_s if track else at_s, self._in_parts)
        return [*(track.finish() if track else ()), *tracks[number].add(frame)]

    def _frames(self, container: Any, span: FileSpan) -> Iterator[tuple[int, Any]]:
        """Every frame that can be decoded, with the number of its track."""
        import av

        streams = container.streams.audio if self._in_parts else container.streams.audio[:1]
        numbers = {stream.index: number for number, stream in enumerate(streams, 1)}
        undecoded_bytes = 0
        for tries_left in reversed(range(_MAX_READ_ERRORS)):
            try:
                for packet in container.demux(streams):
                    try:
                        yield from ((numbers[packet.stream.index], f) for f in packet.decode())
                    except (av.FFmpegError, ValueError):
                        undecoded_bytes += packet.size
                break
            except av.InvalidDataError:
                if not tries_left:
                    raise
            except IndexError:  # PyAV, on a stream that first appears in mid-file
                break
        if undecoded_bytes > _UNDECODED_SHARE * span.size:
            self._note(
                f"{undecoded_bytes / span.size:.0%} of the audio is damaged or in another codec, "
                f"and went unchecked. {FORMATS}",
                PassedOverError,
            )

    def _note(self, problem: str, kind: type[InputError] = InputError) -> None:
        self._problem = self._problem or kind(f"{self._path}: {problem}")


def _seek(container: Any, to_s: float) -> bool:
    import av

    try:
        container.seek((container.start_time or 0) + round(to_s * av.time_base))
    except av.FFmpegError:
        return False
    return True


def _time_s(container: Any, frame: Any) -> float:
    return max(0.0, float(frame.time or 0) - (container.start_time or 0) / 1e6)


def _unreadable(path: Path, error: OSError) -> InputError:
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path}: no such file. Check the path.")
    return InputError(
        f"{path}: the file cannot be read ({error.strerror}). Check its permissions and its disk."
    )


def _open_file(path: Path) -> BinaryIO:
    status = Path(path).stat()
    if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for ever
        raise InputError(f"{path}: this is a folder, pipe or device, not a file. {FORMATS}")
    if not status.st_size:
        raise InputError(f"{path}: the file is empty. {COPY_AGAIN}")
    return open(path, "rb")
