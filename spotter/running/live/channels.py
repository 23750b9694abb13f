"""Takes each live channel's segments and signals through the scheduler to the incidents."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from spotter.core.clock import Clock
from spotter.core.hearing import Hearing, Vocabulary
from spotter.core.messages import Finding, Heard, Segment, Signal, Transmission
from spotter.running.live.wordless import Wordless
from spotter.running.pipeline import Item, SiteRules, decide, is_button, needs_model, request_for
from spotter.spotting.channel import ChannelSpotter
from spotter.workers.backlog import Job
from spotter.workers.scheduler import Scheduler

MAX_CHANNELS = 2000

_Timed = TypeVar("_Timed", bound=Segment | Signal | Finding | Transmission)


class Channels:
    """Thread-safe. Assign `site_rules` to change the rules with no gap."""

    def __init__(
        self,
        site_rules: SiteRules,
        scheduler: Scheduler,
        take: Callable[[Heard], None],
        clock: Clock,
    ) -> None:
        self.wordless = Wordless(clock)
        self.site_rules = site_rules
        self._scheduler = scheduler
        self._take = take
        self._spotters: OrderedDict[str, ChannelSpotter] = OrderedDict()
        self._lock = threading.Lock()

    def submit(
        self,
        item: Item,
        due_s: float,
        held_back: bool = False,
        on_lost: Callable[[], None] = lambda: None,
        offset_s: float = 0.0,
        queue: str | None = None,
    ) -> None:
        """`offset_s` is where the item's file begins on its channel's time line.

        Each file's times start from zero, yet the spotter must know how far apart two calls were.
        `queue` is the channel in whose turn it waits, if not its own: a file's sides stay in order.
        """
        item = _moved(item, offset_s)
        queue = queue or item.channel
        if is_button(item):
            self._decide(item, None, offset_s)  # it needs no model, so it waits for none
            return

        def finish(hearing: Hearing | None) -> None:
            if hearing is None and needs_model(item):
                on_lost()
                return
            if second_listen := self._decide(item, hearing, offset_s):
                self.submit(second_listen, due_s, held_back, offset_s=offset_s, queue=queue)
            if isinstance(item, Segment) and item.stage in ("cut", "final"):
                self.wordless.add(queue, item.end_s - item.start_s, hearing)

        job = Job(queue, due_s, finish, held_back=held_back)
        if needs_model(item):
            job.segment, job.vocabulary = item, partial(self._vocabulary_for, item)
        self._scheduler.submit(job)

    def _vocabulary_for(self, segment: Segment) -> Vocabulary:
        with self._lock:
            return request_for(self._spotter_for(segment), segment).vocabulary

    def _decide(self, item: Item, hearing: Hearing | None, offset_s: float) -> Segment | None:
        """Returns the second listen, if one is wanted."""
        with self._lock:
            heard = decide(self._spotter_for(item), item, hearing)
            self._take(
                Heard(
                    tuple(_moved(finding, -offset_s) for finding in heard.findings),
                    heard.transmission and _moved(heard.transmission, -offset_s),
                    heard.segment and _moved(heard.segment, -offset_s),
                )
            )
        return heard.second_listen and _moved(heard.second_listen, -offset_s)

    def _spotter_for(self, item: Item) -> ChannelSpotter:
        rules = self.site_rules.for_source(item.source)
        spotter = self._spotters.pop(item.channel, None) or ChannelSpotter(rules)
        spotter.rules = rules
        self._spotters[item.channel] = spotter
        if len(self._spotters) > MAX_CHANNELS:
            self._spotters.popitem(last=False)
        return spotter


def _moved(timed: _Timed, by_s: float) -> _Timed:
    if not by_s:
        return timed
    original: Any = timed
    times: dict[str, Any] = {
        name: round(getattr(timed, name) + by_s, 3) + 0.0  # adding 0.0 turns -0.0 into 0.0
        for name in ("start_s", "end_s")
        if hasattr(timed, name)
    }
    if isinstance(timed, Segment):
        times["speakers"] = tuple(
            replace(each, at_s=round(each.at_s + by_s, 3)) for each in timed.speakers
        )
    moved: _Timed = replace(original, **times)
    return moved
