"""Takes one channel's hearings to findings: evidence, verdicts, the unit, and what is news."""

from dataclasses import replace

from spotter.core.hearing import Evidence, Hearing, Vocabulary
from spotter.core.messages import SEVERITY_ORDER, TIER_ORDER, Heard, Segment, Signal, Speaker
from spotter.spotting.findings import of_loop, of_signal, short_id, unprompted_text
from spotter.spotting.judge import judge
from spotter.spotting.recent import RecentTraffic
from spotter.spotting.rules import Rules
from spotter.spotting.second_listen import across_keyings, for_the_unit
from spotter.spotting.stitching import across_the_join
from spotter.spotting.tracking import TrackedTransmission
from spotter.spotting.units.naming import find_candidates, most_trusted
from spotter.spotting.written import reworded_evidence, written_evidence


class ChannelSpotter:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._recent = RecentTraffic()

    def vocabulary_for(self, segment: Segment) -> Vocabulary:
        is_open_mic = self._recent.is_open_mic(segment)
        return self.rules.open_mic_vocabulary if is_open_mic else self.rules.vocabulary

    def hear(self, segment: Segment, hearing: Hearing) -> Heard:
        rules, recent = self.rules, self._recent
        transmission = recent.track(segment)
        if hearing.is_deferred:
            return Heard(segment=segment)
        lead_in = recent.lead_in(segment)

        evidence = self._evidence(transmission, segment, hearing, lead_in.text if lead_in else "")
        verdicts = judge(rules, replace(hearing, evidence=evidence), recent.is_open_mic(segment))
        shown = [verdict for verdict in verdicts if verdict.tier != "ignored"]
        candidates = find_candidates(rules, hearing, shown, transmission.radio)
        naming = most_trusted(candidates)

        before = transmission.findings
        touched = transmission.add_window(segment, hearing, verdicts, naming, rules.codewords)
        recent.choose_units(rules, transmission, touched)
        news = [finding for finding in transmission.findings if finding not in before]
        news += recent.name_previous(rules, segment, naming)
        news.sort(key=lambda each: (-TIER_ORDER[each.tier], -SEVERITY_ORDER[each.severity]))
        if segment.stage == "early":
            return Heard(tuple(news), None, segment)

        second_listen = across_keyings(rules, recent, segment, hearing, lead_in)
        second_listen = second_listen or for_the_unit(
            rules, recent, segment, hearing, shown, candidates
        )
        said = None
        if hearing.text:
            recent.keep_end_of(segment)
            said = transmission.as_said(rules, segment, hearing.text, naming)
        loops = (of_loop(said, hearing),) if said and hearing.uncut_text else ()
        return Heard(tuple(news), said, segment, second_listen, passed_over=loops)

    def signal(self, signal: Signal) -> Heard:
        radio = Speaker(signal.start_s, signal.radio_id, signal.alias, mdc=signal.mdc)
        if signal.kind == "radio-id":
            return Heard(self._recent.add_late_radio(self.rules, signal.transmission_id, radio))
        if signal.kind == "emergency-button":
            self._recent.buttons_at_s.append(signal.started_at_s)
        finding = of_signal(self.rules, signal, radio)
        return Heard((finding,) if finding else ())

    def _evidence(
        self, transmission: TrackedTransmission, segment: Segment, hearing: Hearing, lead_in: str
    ) -> tuple[Evidence, ...]:
        """The recogniser's, then rewordings, then phrases that began just before this window."""
        duration_s = segment.end_s - segment.start_s
        reworded = reworded_evidence(unprompted_text(hearing), duration_s, self.rules.codewords)
        whole = [
            evidence
            for evidence in (*hearing.evidence, *reworded)
            if not transmission.may_have_cut_short(evidence, segment)
        ]
        return *whole, *across_the_join(lead_in, hearing.text, self.rules.vocabulary.phrases)


def try_text(rules: Rules, text: str) -> Heard:
    """What a sentence would raise if it were heard exactly as written."""
    text = " ".join(text.split())
    segment = Segment(short_id(text), "text", "text", 0.0, 0.0, 0.0, b"")
    hearing = Hearing(text, written_evidence(text, rules.vocabulary.phrases), is_typed=True)
    return ChannelSpotter(rules).hear(segment, hearing)
