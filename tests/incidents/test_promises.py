"""Whatever happens, a crew's call sounds until a person who saw it answers, and someone is told.

Each seed is a shift: words go through the real spotting, incidents, store and notifier.
"""

import random
import sqlite3
from contextlib import closing, suppress
from itertools import count

import pytest

from spotter.core import buffered_database
from spotter.core.errors import ConflictError
from spotter.core.hearing import Hearing
from spotter.core.messages import Segment, Signal, Speaker
from spotter.incidents import actions, calls
from spotter.incidents.manager import IncidentManager
from spotter.incidents.store.writer import Writer
from spotter.notify import notifier
from spotter.notify.senders.base import DeliveryError, Sender
from spotter.settings.config import Config
from spotter.settings.roster import Roster, load_roster
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.rules import Rules
from spotter.spotting.written import written_evidence
from spotter.supervision.checks import Attendance
from tests.support import FakeClock, FaultLog

SEEDS, STEPS = range(5), 80
GRACE_S = 30
CONSOLE = "900"
CREWS = {"Engine 7": "701", "Medic 2": "201", "Ladder 14": "141"}
CALLS = (
    "Mayday, mayday, {unit}.",
    "Command from {unit}, emergency traffic, Mayday, second floor.",
    "Command, {other} has a mayday.",
    "Command, RIT has a mayday.",
    "Mayday!",
    "Dispatch, {unit}, Code Blue.",
)
REPLIES = ("Dispatch copies Mayday from {unit}.", "{unit}, all clear, it was a drill.")
ROUTES = ({}, {"channels": ["north"]}, {"channels": ["east"]}, {"codewords": ["code-blue"]})


class Shift:
    def __init__(self, folder, seed, monkeypatch):
        self.folder, self.chance, self.clock = folder, random.Random(seed), FakeClock()
        self.down, self.delivered, self.is_disk_failing = set(), set(), False
        self.unanswered = set()  # the transmissions that were a crew's call
        self.screens, self.requests, self.pressed_at_s = {"A": {}, "B": {}}, [], {}
        self.numbers, self.spotters, self.config = count(), {}, self._some_config()
        shift, commit = self, Writer._commit

        class Pager(Sender):
            def send(self, notification, now_s, audio):
                if self.settings.name in shift.down:
                    raise DeliveryError("it is down")
                event = notification.event
                shift.delivered |= {event.get("id"), *(e["id"] for e in event.get("also", ()))}

        def commit_or_fail(writer, records):
            if shift.is_disk_failing:
                raise sqlite3.OperationalError("disk I/O error")
            commit(writer, records)

        monkeypatch.setattr(notifier, "make_sender", Pager)
        monkeypatch.setattr(Writer, "_commit", commit_or_fail)
        monkeypatch.setattr(buffered_database, "RETRY_S", 0.01)
        self._start()

    def _some_config(self):
        names = self.chance.sample(["chief", "duty", "police"], self.chance.choice([0, 1, 1, 2, 2]))
        notify = [
            {"name": name, "url": f"json://{name}.invalid"} | self.chance.choice(ROUTES)
            for name in names
        ]
        return Config(profiles=["norcom"], dispatch_radios=[CONSOLE], notify=notify)

    def _start(self):
        self.faults, self.attendance, self.sounding_since_s = FaultLog(), Attendance(self.clock), {}
        self.manager = IncidentManager(
            self.config, self.clock, self._publish, self.faults, self.folder
        )
        self.notifier = notifier.Notifier(
            *(self.config.notify, self.folder, self.clock, self.faults, lambda _: None),
            on_delivery=self.manager.note_delivery,
        )
        self.notifier.start(self.manager.open_alerts(), stepped=True)

    def _publish(self, event):
        self.notifier(event)
        self.attendance.note(event)

    def close(self):
        self.is_disk_failing = False
        self.notifier.stop()
        assert self.manager.wait_stored(60)
        self.manager.close()

    def _spotter(self, channel):
        rules = Rules(self.config, load_roster(self.config))
        return self.spotters.get(channel) or self.spotters.setdefault(
            channel, ChannelSpotter(rules)
        )

    def _say(self, forms, radio=None):
        unit = self.chance.choices(list(CREWS), weights=(4, 1, 1))[0]  # so that calls are repeated
        other = self.chance.choice(sorted(CREWS.keys() - {unit}))
        text = self.chance.choice(forms).format(unit=unit, other=other)
        channel, at_s = self.chance.choice(["north", "north", "west"]), self.clock.now_s()
        spotter, length_s = self._spotter(channel), self.chance.uniform(2, 5)
        segment = Segment(
            *(f"t{next(self.numbers)}", "site", channel, at_s, at_s + length_s, at_s, b""),
            speakers=(Speaker(at_s, radio or CREWS[unit]),),
        )
        self.clock.advance(length_s + 15)  # any sooner, the same words may be a second feed's
        evidence = written_evidence(text, spotter.rules.vocabulary.phrases)
        self.manager.take(spotter.hear(segment, Hearing(text, evidence)))
        return segment.transmission_id

    def crew_calls(self):
        self.unanswered.add(self._say(CALLS))

    def dispatcher_replies(self):
        self._say(REPLIES, CONSOLE)

    def button_is_pressed(self):
        radio, at_s = self.chance.choice(sorted(CREWS.values())), self.clock.now_s()
        signal = Signal("emergency-button", "site", "north", at_s, at_s, radio)
        heard = self._spotter("north").signal(signal)
        self.manager.take(heard)
        if at_s - self.pressed_at_s.get(radio, 0) > calls.AFRESH_AFTER_S:  # or it repeats itself
            self.unanswered.add(heard.findings[0].transmission_id)
        self.pressed_at_s[radio] = at_s
        self.clock.advance(1)

    def desk_looks(self):
        incidents = self.manager.state.incidents
        self.screens[self.chance.choice("AB")] = {
            each.id: (each.alarms, _said_in(each, *(incidents[e["id"]] for e in each.also)))
            for each in self.manager.state.unclosed()
            if not each.part_of
        }

    def desk_answers(self):
        by = self.chance.choice("AB")
        for incident_id, seen in self.screens[by].items():
            how = self.chance.choice([*4 * [(actions.acknowledge,)], (actions.close, "real")])
            self.requests.append((how, incident_id, by, *seen))
            if self.chance.random() < 0.6:  # the rest are slow to arrive
                self._arrive(*self.requests[-1])

    def old_request_arrives(self):
        if self.requests:
            self._arrive(*self.chance.choice(self.requests[-6:]))

    def _arrive(self, how, incident_id, by, alarms, seen):
        with suppress(ConflictError):
            self.manager.act(how[0], incident_id, by, *how[1:], alarms=alarms)
            self.unanswered -= seen

    def time_passes(self):
        self.clock.advance(self.chance.choice([5, 70, 400]))

    def spotter_restarts(self):
        self.close()
        self._start()

    def config_is_edited(self):
        self.config = self._some_config()
        self.notifier.reconfigure(self.config.notify)
        self.manager.reconfigure(self.config)

    def destination_fails_or_recovers(self):
        self.down ^= {self.chance.choice([to.name for to in self.config.notify] or ["chief"])}

    def disk_fails_or_recovers(self):
        self.is_disk_failing = not self.is_disk_failing

    def step(self):
        often = [self.crew_calls, self.desk_looks, self.desk_answers]
        happening = self.chance.choice(
            [
                *3 * often,
                *(self.dispatcher_replies, self.button_is_pressed, self.old_request_arrives),
                *(self.time_passes, self.spotter_restarts, self.config_is_edited),
                *(self.destination_fails_or_recovers, self.disk_fails_or_recovers),
            ]
        )
        happening()
        self.manager.tick()
        self.notifier.step()
        self._check(happening.__name__)

    def _check(self, after):
        incidents = self.manager.state.incidents
        sounding = [
            each
            for each in incidents.values()
            if each.state == "open" and incidents[each.part_of or each.id].state == "open"
        ]
        assert self.unanswered <= _said_in(*sounding), f"a call is silent after {after}"
        is_in_trouble = any(cause == "delivery" for _, cause in self.faults.active)
        is_unattended = any(self.attendance.conditions(0, bool(self.config.notify)))
        now_s, since_s = self.clock.monotonic_s(), self.sounding_since_s
        self.sounding_since_s = {each.id: since_s.get(each.id, now_s) for each in sounding}
        for each in sounding:
            if not self.config.notify:  # a console is given a little while to open
                is_in_trouble = is_unattended or now_s - since_s.get(each.id, now_s) < GRACE_S
            is_told = {each.id, each.part_of} & (self.delivered - {None})
            if each.call.severity == "emergency":
                assert is_told or is_in_trouble, f"nobody is told after {after}"


def _said_in(*incidents):
    return {call.transmission_id for each in incidents for call in each.calls}


def work(folder, seed, monkeypatch):
    with monkeypatch.context() as patch, closing(Shift(folder, seed, patch)) as shift:
        for _ in range(STEPS):
            shift.step()


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_every_call_reaches_a_person(tmp_path, seed, monkeypatch):
    work(tmp_path, seed, monkeypatch)


def a_crews_radio_passes_for_a_console(monkeypatch):
    monkeypatch.setattr(Roster, "lists_as_console", lambda *_, **__: True)


def a_stale_answer_counts(monkeypatch):
    monkeypatch.setattr(actions, "_is_stale", lambda *_: False)


def no_route_means_nobody(monkeypatch):
    audience = notifier.audience

    def strict(*arguments):
        routed, why_unrouted = audience(*arguments)
        return (set(), None) if why_unrouted else (routed, None)

    monkeypatch.setattr(notifier, "audience", strict)


def no_destination_is_no_trouble(monkeypatch):
    monkeypatch.setattr(Attendance, "conditions", lambda *_: ())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("put_back", "complaint"),
    [
        (a_crews_radio_passes_for_a_console, "a call is silent"),
        (a_stale_answer_counts, "a call is silent"),
        (no_route_means_nobody, "nobody is told"),
        (no_destination_is_no_trouble, "nobody is told"),
    ],
)
def test_it_finds_a_fault_that_is_put_back(tmp_path, monkeypatch, put_back, complaint):
    put_back(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        for seed in SEEDS:
            work(tmp_path / str(seed), seed, monkeypatch)
