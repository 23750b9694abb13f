"""The one stand-in for the speech model, for tests of logic that hand in their transcripts."""

import threading

from spotter.core.hearing import Hearing
from spotter.spotting.written import written_evidence


class StubRecogniser:
    """`hears` is a text, a Hearing, or a function of the request that gives either, or raises."""

    def __init__(self, hears=""):
        self.hears = hears
        self.error = None  # raised by every batch, even an empty one
        self.allowed = threading.Event()  # while it is clear, clips wait
        self.allowed.set()
        self.batches = []

    @property
    def requests(self):
        return [request for batch in self.batches for request in batch]

    def recognise(self, requests):
        if self.error:
            raise self.error
        if not requests:
            return []
        self.allowed.wait()
        hearings = list(map(self._hear, requests))
        self.batches.append(list(requests))
        return hearings

    def _hear(self, request):
        heard = self.hears(request) if callable(self.hears) else self.hears
        if isinstance(heard, Hearing):
            return heard
        return Hearing(heard, written_evidence(heard, request.vocabulary.phrases))
