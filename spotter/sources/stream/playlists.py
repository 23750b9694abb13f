"""M3U and PLS playlists, and HLS. All that they name is fetched as the stream itself would be."""

import re
import time
from collections.abc import Iterator
from urllib.parse import urljoin

import m3u8

from spotter.core.errors import InputError
from spotter.sources.stream.connection import Body, Connection

_OPENING = re.compile(rb"(\xef\xbb\xbf)?\s*(#EXT|\[playlist\]|[a-z]+://)", re.IGNORECASE)
_NAME = re.compile(r"[^?]*\.(m3u8?|pls)(\?|$)", re.IGNORECASE)
_PLS_ENTRY = re.compile(r"^\s*File\d+\s*=\s*(\S.*?)\s*$", re.IGNORECASE | re.MULTILINE)
_SEGMENTS_BEHIND = 3  # where a player joins a live stream (RFC 8216, 6.3.3)
_LONGEST_SEGMENT_S = 30.0
_RELOAD_S = 1.0


def is_playlist(body: Body) -> bool:
    return bool(_OPENING.match(body.peek()) or _NAME.match(body.url))


def as_text(data: bytes) -> str:
    return data.decode("utf-8-sig", "replace")


def has_segments(text: str) -> bool:
    return "#EXT-X-TARGETDURATION" in text


def entries(text: str, url: str) -> list[str]:
    """The addresses to try, in order. Raises ValueError."""
    if "#EXT-X-STREAM-INF" in text:
        variants = _parse(text, url)
        named = [each.uri for each in variants.media if each.type == "AUDIO" and each.uri]
        smallest_first = sorted(variants.playlists, key=lambda v: v.stream_info.bandwidth or 0)
        named += [each.uri for each in smallest_first]
    elif "[playlist]" in text.lower():
        named = _PLS_ENTRY.findall(text)
    else:
        named = [line.strip() for line in text.splitlines() if line.strip()[:1] not in ("", "#")]
    return [urljoin(url, each) for each in named]


def segments(connection: Connection, text: str, url: str) -> Iterator[tuple[bytes, float]]:
    """Each as a whole file, with how far ahead of real time to play. Raises ValueError."""
    wanted, lead_s, grown_at_s = None, 0.0, time.monotonic()
    while True:
        playlist = _parse(text, url)
        first, listed = playlist.media_sequence or 0, playlist.segments
        segment_s = min(playlist.target_duration or 1, _LONGEST_SEGMENT_S)
        if wanted is None:
            wanted = first + (0 if playlist.is_endlist else max(0, len(listed) - _SEGMENTS_BEHIND))
            lead_s = segment_s
        if wanted < first:
            raise connection.failure("has moved on before all of it could be fetched")
        new = listed[wanted - first :]
        if len(new) > _SEGMENTS_BEHIND:
            lead_s += segment_s  # the feed's clock is faster than ours
        for segment in new:
            if segment.key and segment.key.method != "NONE":
                raise InputError(f"{connection.name} is encrypted. Ask its owner for a plain feed.")
            parts = [each for each in (segment.init_section, segment) if each]
            data = [connection.fetch(urljoin(url, each.uri), each.byterange) for each in parts]
            yield b"".join(data), lead_s
            wanted, grown_at_s = wanted + 1, time.monotonic()
        if playlist.is_endlist:
            raise connection.failure("ended")
        if time.monotonic() - grown_at_s > connection.stall_s + 2 * segment_s:
            raise connection.failure("has stalled")
        if not new:
            time.sleep(_RELOAD_S)
        text = as_text(connection.fetch(url))


def _parse(text: str, url: str) -> m3u8.M3U8:
    try:
        return m3u8.loads(text, url)
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError("not a playlist") from error
