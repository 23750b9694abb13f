"""Takes segments and signals through the model to the incidents, and says whose each is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from cachetools import LRUCache

from spotter.core.hearing import Hearing
from spotter.core.messages import Heard, PassedOver, Segment, Signal, Speaker
from spotter.incidents.manager import IncidentManager
from spotter.learning.learner import Learner
from spotter.running.pipeline import Item, SiteRules, decide, needs_model, request_for, stamped
from spotter.spotting.channel import ChannelSpotter
from spotter.workers.backlog import Job
from spotter.workers.scheduler import Scheduler

MAX_CHANNELS = 2000
_NAMED_LATE_AMONG = 64  # channels, whose last transmission is kept in case its radio's ID follows


@dataclass(frozen=True, slots=True)
class Origin:
    """What is known of the stream or file that an item was cut from."""

    queue: str  # in whose turn it waits, so that a file's sides stay in order
    system: str | None = None
    other_channels: tuple[str, ...] = ()
    can_wait: bool = False
    on_lost: Callable[[Item, str], None] = lambda item, why: None


@dataclass
class Channels:
    """It belongs to the manager's loop. Assign `site_rules` to change the rules with no gap."""

    site_rules: SiteRules
    scheduler: Scheduler
    manager: IncidentManager
    on_heard: Callable[[Heard, Hearing | None, Origin], None] = lambda *_: None
    learner: Learner | None = None

    def __post_init__(self) -> None:
        self._spotters: LRUCache[str, ChannelSpotter] = LRUCache(MAX_CHANNELS)
        self._agencies: LRUCache[str, str | None] = LRUCache(MAX_CHANNELS)  # by transmission
        self._last_said: LRUCache[str, Segment] = LRUCache(_NAMED_LATE_AMONG)

    def submit(self, item: Item, origin: Origin, due_s: float) -> None:
        def finish(hearing: Hearing | None) -> None:
            afresh = self._for_its_own_words(item, origin)
            self._decide(item, hearing, origin)
            if afresh:
                self.submit(afresh, origin, due_s)

        # A button needs no model, so in a queue of its own it waits for none.
        queue = f"{origin.queue}\0button" if is_button(item) else origin.queue
        job = Job(queue, due_s, finish, on_lost=lambda why: origin.on_lost(item, why))
        if needs_model(item):
            job.segment, job.held_back = item, origin.can_wait
            job.request = lambda: request_for(self._spotter_for(item, origin), item)
        self.scheduler.submit(job)

    def pass_over(self, left_out: PassedOver) -> None:
        agency = self.site_rules.agencies.of([left_out.channel], None, None)
        self.manager.take(Heard(passed_over=(replace(left_out, agency=agency),)))

    def _decide(self, item: Item, hearing: Hearing | None, origin: Origin) -> None:
        agency, spotter = self._agency_of(item, origin), self._spotter_for(item, origin)
        if isinstance(item, Segment) and item.stage == "final":
            self._last_said[item.channel] = item
        if item.transmission_id:
            self._agencies[item.transmission_id] = agency
        heard = decide(spotter, item, hearing)
        heard = stamped(heard, agency, origin.system, origin.other_channels, self._agencies)
        try:
            moves = self.site_rules.follower.movements(heard, spotter.rules)
            heard = replace(heard, movements=moves)
        finally:  # a fault in reading places must not cost the alert
            self.manager.take(heard)
        self.on_heard(heard, hearing, origin)
        if self.learner and hearing:
            self.learner.hear(heard, hearing, spotter.rules.alarm_codewords, self.manager.state)

    def _for_its_own_words(self, item: Item, origin: Origin) -> Segment | None:
        """A transmission to hear afresh, since an ID sent after it shows it is another agency's."""
        said = self._last_said.get(item.channel)
        if isinstance(item, Segment) or not said or said.transmission_id != item.transmission_id:
            return None
        if self._agency_of(item, origin) == self._agencies.get(said.transmission_id):
            return None
        return replace(said, speakers=(replace(_radios(item)[0], at_s=said.start_s),))

    def _agency_of(self, item: Item, origin: Origin) -> str | None:
        """Where radios of two agencies share a transmission, it is heard for everyone."""
        names, radios = (item.channel, *origin.other_channels), _radios(item)
        if not radios and item.transmission_id and item.transmission_id in self._agencies:
            return self._agencies[item.transmission_id]
        of = partial(self.site_rules.agencies.of, names, origin.system)
        found = set(map(of, radios)) or {of(None)}
        return found.pop() if len(found) == 1 else None

    def _spotter_for(self, item: Item, origin: Origin) -> ChannelSpotter:
        agency = self._agency_of(item, origin)
        rules = self.site_rules.for_source(item.source, agency).on_system(origin.system)
        rules = rules.with_keenness(self.learner.keenness) if self.learner else rules
        spotter = self._spotters.setdefault(item.channel, ChannelSpotter(rules))
        spotter.rules = rules.with_units_out(self.manager.units_out(agency))
        return spotter


def is_button(item: Item) -> bool:
    return isinstance(item, Signal) and item.kind == "emergency-button"


def _radios(item: Item) -> Sequence[Speaker]:
    if isinstance(item, Segment):
        return item.speakers
    return [Speaker(item.start_s, item.radio_id, item.alias, mdc=item.mdc)]
