"""The audio of each failure, small enough to put inside a page."""

import contextlib
import io
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spotter.audio.decode import decode_file
from spotter.core.errors import InputError
from spotter.core.events import Json
from spotter.core.messages import SAMPLE_RATE_HZ
from spotter.measure.corpus.clips import encode
from spotter.measure.corpus.dsp import RATE_HZ, resample

MAX_EXCERPT_S = 90
MAX_TOTAL_S = 3 * 3600  # about 60 MB of page
_MARGIN_S = 2.0
_BITS_PER_S = 32_000


def mp3_excerpts(failures: Sequence[Json]) -> dict[int, bytes]:
    """By position in `failures`. Each file is decoded once; unreadable ones are left out."""
    spans: dict[str, dict[int, range]] = defaultdict(dict)
    for index, failure in enumerate(failures):
        spans[failure["file"]][index] = _byte_span(failure)
    excerpts = {}
    total_s = 0.0
    for name, wanted in spans.items():
        if total_s >= MAX_TOTAL_S:
            break
        for index, pcm in _cut(Path(name), wanted).items():
            if pcm and total_s < MAX_TOTAL_S:
                total_s += len(pcm) / (2 * SAMPLE_RATE_HZ)
                excerpts[index] = _mp3(pcm)
    return excerpts


def _byte_span(failure: Json) -> range:
    from_s = max((failure["start_s"] or 0.0) - _MARGIN_S, 0.0)
    to_s = from_s + MAX_EXCERPT_S
    # A missed call may be anywhere in its clip, not only where something like it was heard.
    if failure["kind"] != "missed":
        to_s = min(to_s, failure["end_s"] + _MARGIN_S)
    elif (failure["end_s"] or 0.0) <= MAX_EXCERPT_S:
        from_s, to_s = 0.0, MAX_EXCERPT_S
    return range(2 * round(from_s * SAMPLE_RATE_HZ), 2 * round(to_s * SAMPLE_RATE_HZ))


def _cut(path: Path, spans: dict[int, range]) -> dict[int, bytes]:
    pieces = dict.fromkeys(spans, b"")
    last = max(span.stop for span in spans.values())
    at = 0
    with contextlib.suppress(InputError):
        for pcm in decode_file(path):
            for index, span in spans.items():
                pieces[index] += pcm[max(span.start - at, 0) : max(span.stop - at, 0)]
            if (at := at + len(pcm)) >= last:
                break
    return pieces


def _mp3(pcm: bytes) -> bytes:
    samples = resample(np.frombuffer(pcm, "<i2") / 32768, SAMPLE_RATE_HZ, RATE_HZ)
    file = io.BytesIO()
    encode(file, samples, "mp3", SAMPLE_RATE_HZ, _BITS_PER_S)
    return file.getvalue()
