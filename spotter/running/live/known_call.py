"""A known call through a real front end, the model and the built-in rules. It alarms nobody."""

import queue
from collections.abc import Sequence

from spotter.audio.files import FileFeed
from spotter.core.clock import Clock
from spotter.core.errors import InputError
from spotter.core.hearing import Hearing, Recogniser, Request
from spotter.core.messages import Recording, Segment
from spotter.core.resources import SELF_TEST_CLIP
from spotter.running.pipeline import SiteRules, check
from spotter.settings.load import load_config
from spotter.spotting.channel import ChannelSpotter
from spotter.workers.backlog import Job
from spotter.workers.scheduler import NO_CHANNEL, Scheduler

CHANNEL = "self-test"
CODEWORD = "utah"
_PATIENCE_S = 120.0


class _NoAnswerError(Exception):
    pass


def run_self_test(recogniser: Recogniser) -> str | None:
    """None if the codeword was found, else what went wrong."""
    spotter = ChannelSpotter(SiteRules(load_config()).for_source(None))
    feed = FileFeed(Recording(CHANNEL, CHANNEL, SELF_TEST_CLIP), CHANNEL, 0.0)
    try:
        results = [check(spotter, item, recogniser) for items in feed.steps() for item in items]
    except (InputError, _NoAnswerError) as error:
        return str(error)
    findings = [finding for heard in results for finding in heard.findings]
    if any(finding.codeword == CODEWORD and finding.tier == "alert" for finding in findings):
        return None
    text = " ".join(heard.transmission.text for heard in results if heard.transmission)
    return f'the test call raised no alert, and was heard as "{text}"'


class QueuedRecogniser:
    """Waits its turn with the real traffic, so that the test covers the scheduler too."""

    def __init__(self, scheduler: Scheduler, clock: Clock) -> None:
        self._scheduler = scheduler
        self._clock = clock

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        return [self._recognise(request) for request in requests]

    def _recognise(self, request: Request) -> Hearing:
        answers: queue.SimpleQueue[Hearing | None] = queue.SimpleQueue()
        segment = Segment(CHANNEL, CHANNEL, CHANNEL, 0.0, 0.0, self._clock.now_s(), request.pcm)
        now_s = self._clock.monotonic_s()
        self._scheduler.submit(
            Job(NO_CHANNEL, now_s, answers.put, segment, lambda: request.vocabulary)
        )
        try:
            hearing = answers.get(timeout=_PATIENCE_S)
        except queue.Empty:
            hearing = None
        if hearing is None:
            raise _NoAnswerError("the recogniser gave no answer")
        return hearing
