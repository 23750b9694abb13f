"""Plays clips through the pipeline, and keeps what each one led to."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from spotter.core.events import Event
from spotter.core.hearing import Recogniser
from spotter.core.messages import Finding, Heard
from spotter.measure.labels import Clip
from spotter.running.replay import replay
from spotter.settings.config import Config


@dataclass(slots=True)
class Outcome:
    clip: Clip
    duration_s: float = 0.0
    # By id: each alert, review item and notice as a dispatcher would last have seen it.
    shown: dict[str, Event] = field(default_factory=dict)
    findings: dict[str, Finding] = field(default_factory=dict)  # by id, of every tier
    texts: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    def take_event(self, event: Event) -> None:
        kind = event["type"]
        if kind in ("alert", "review", "notice"):
            self.shown[event["id"]] = event
        elif kind in ("update", "revised") and event["id"] in self.shown:
            self.shown[event["id"]] = {**event, "type": self.shown[event["id"]]["type"]}
        elif kind == "transmission":
            self.texts.append(event["text"])
        elif kind == "trouble":
            self.errors.append(event["message"])

    def take_heard(self, heard: Heard) -> None:
        for finding in heard.findings:
            # An alert is never taken back, so the best of a finding's versions is what counts.
            versions = (finding, self.findings.get(finding.id, finding))
            levels = [each.alerts_from for each in versions if each.alerts_from is not None]
            self.findings[finding.id] = replace(finding, alerts_from=min(levels, default=None))

    def events(self, *kinds: str, codeword: str | None = None) -> list[Event]:
        return [
            event
            for event in self.shown.values()
            if event["type"] in kinds and codeword in (None, event["codeword"])
        ]

    def unwanted(self, *kinds: str, codeword: str | None = None) -> list[Event]:
        """Events for codewords that the clip does not hold."""
        events = self.events(*kinds, codeword=codeword)
        return [event for event in events if event["codeword"] not in self.clip.codewords]

    def catch(self, codeword: str) -> Event | None:
        """An advisory codeword is caught by its notice."""
        return next(iter(self.events("alert", "notice", codeword=codeword)), None)


def play_clips(
    clips: Sequence[Clip], config: Config, recogniser: Recogniser, progress: Callable[[str], None]
) -> list[Outcome]:
    # By name, since a replay reads several files ahead of what it has decided.
    outcomes = {str(clip.path): Outcome(clip) for clip in clips}
    places = {name: place for place, name in enumerate(outcomes)}
    for name, outcome in outcomes.items():
        if os.path.isdir(name):
            outcome.errors.append(f"{name}: this is a folder. Name one recording.")

    def take_event(event: Event) -> None:
        if "source" in event:  # `reviewed` has none, and comes with the alert that it became
            outcomes[event["source"]].take_event(event)

    def take_heard(heard: Heard) -> None:
        if heard.findings:
            outcomes[heard.findings[0].channel].take_heard(heard)

    def note_position(name: str, done_s: float, total_s: float | None) -> None:
        outcomes[name].duration_s = done_s
        progress(f"{places[name]} of {len(outcomes)} recordings checked")

    replay(
        [name for name, outcome in outcomes.items() if not outcome.errors],
        config,
        take_event,
        recogniser,
        on_heard=take_heard,
        on_progress=note_position,
    )
    return list(outcomes.values())


def readable(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """A clip with no audio says nothing about accuracy. One that failed part-way still counts."""
    return [outcome for outcome in outcomes if outcome.duration_s or not outcome.errors]


def rate_basis(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """What rates per hour are taken on: the background and the console's export, if any."""
    real = [o for o in outcomes if o.clip.is_background or o.clip.stands_for_s is not None]
    return real or [o for o in outcomes if not o.clip.is_synthetic] or list(outcomes)


def basis_kind(outcomes: Sequence[Outcome]) -> str:
    if any(outcome.clip.stands_for_s is not None for outcome in outcomes):
        return "listening"
    return "background" if any(outcome.clip.is_background for outcome in outcomes) else "labelled"


def hours_of(outcomes: Sequence[Outcome]) -> float:
    return sum(max(o.duration_s, o.clip.stands_for_s or 0.0) for o in outcomes) / 3600
