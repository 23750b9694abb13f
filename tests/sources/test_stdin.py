import os
from types import SimpleNamespace

import pytest

from spotter.core.clock import SystemClock
from spotter.core.errors import UsageError
from spotter.sources import stdin
from spotter.sources.base import SourceContext
from spotter.sources.factory import parse_source
from spotter.sources.stdin import StdinSource
from tests.support import wait_until


@pytest.fixture
def context(sink, faults):
    return SourceContext(sink, faults, SystemClock(), None)


@pytest.mark.parametrize("blocking", [True, False])
def test_samples_split_between_writes_stay_whole_until_the_end(sink, context, blocking):
    reader, writer = os.pipe()
    os.set_blocking(reader, blocking)
    source = StdinSource(parse_source("-", 24000), context, reader)
    source.start()
    os.write(writer, b"abc")
    wait_until(lambda: sink.pcm() == b"ab")  # delivered while the pipe stays open
    assert not source.finished
    os.write(writer, b"defg")
    os.close(writer)
    wait_until(lambda: source.finished)
    os.close(reader)
    assert sink.pcm() == b"abcdef"
    assert sink.blocks[-1].ends_call
    assert {block.rate_hz for block in sink.blocks} == {24000}


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_keyboard_is_refused(context):
    ends = os.openpty()
    with pytest.raises(UsageError, match="rtl_fm"):
        StdinSource(parse_source("-"), context, ends[1]).start()
    for end in ends:
        os.close(end)


@pytest.mark.skipif(os.name != "posix", reason="needs to poll a pipe")
@pytest.mark.parametrize("was_frozen", [True, False])
def test_audio_is_dated_back_after_a_freeze_but_not_a_silence(
    sink, faults, clock, monkeypatch, was_frozen
):
    reader, writer = os.pipe()
    began_s, waits = clock.now_s(), iter([was_frozen])

    def select(*_):
        """The first wait takes 25 s, and ends with audio or without."""
        if (has_audio := next(waits, None)) is not None:
            clock.advance(25)
        return [has_audio is not False]

    monkeypatch.setattr(stdin, "select", SimpleNamespace(select=select))
    os.write(writer, bytes(8000))
    os.close(writer)
    source = StdinSource(parse_source("-"), SourceContext(sink, faults, clock, None), reader)
    source.start()
    wait_until(lambda: source.finished)
    os.close(reader)
    assert sink.blocks[0].arrived_at_s == (began_s + 0.5 if was_frozen else None)
