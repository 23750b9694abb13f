"""Takes one channel's hearings to findings: evidence, verdicts, the unit, and what is news."""

from collections.abc import Sequence
from dataclasses import replace

from spotter.core.hearing import Evidence, Hearing, Vocabulary
from spotter.core.messages import SEVERITY_ORDER, TIER_ORDER, Heard, Segment, Signal, Speaker
from spotter.spotting.findings import as_recorded, of_loop, of_signal, short_id
from spotter.spotting.judge import Verdict, judge
from spotter.spotting.recent import RecentTraffic
from spotter.spotting.rules import Rules
from spotter.spotting.stitching import across_the_join, heard_across_the_join
from spotter.spotting.tracking import TrackedTransmission
from spotter.spotting.units.naming import (
    Naming,
    by_both_ears,
    find_candidates,
    is_settled,
    most_trusted,
)
from spotter.spotting.units.options import doubt_about
from spotter.spotting.units.rewriting import rewrites
from spotter.spotting.written import reworded_evidence, written_evidence

_LEAST_SCORE = 0.005  # no sensitivity or boost makes anything of less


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
        evidence = self._evidence(transmission, segment, hearing)
        verdicts = judge(rules, replace(hearing, evidence=evidence), recent.is_open_mic(segment))
        shown = [verdict for verdict in verdicts if verdict.tier != "ignored"]
        naming = self._naming(hearing, shown, transmission.radio)
        hearing = as_recorded(hearing, shown)

        before = transmission.findings
        touched = transmission.add_window(segment, hearing, verdicts, naming, rules.codewords)
        recent.choose_units(rules, transmission, touched)
        news = [finding for finding in transmission.findings if finding not in before]
        news += recent.name_previous(rules, segment, naming)
        news.sort(key=lambda each: (-TIER_ORDER[each.tier], -SEVERITY_ORDER[each.severity]))
        if segment.stage == "early" or not hearing.text:
            return Heard(tuple(news), None, segment)
        said = transmission.as_said(rules, segment, hearing.text, naming)
        loops = (of_loop(said, hearing),) if hearing.uncut_text else ()
        return Heard(tuple(news), said, segment, passed_over=loops)

    def signal(self, signal: Signal) -> Heard:
        radio = Speaker(signal.start_s, signal.radio_id, signal.alias, mdc=signal.mdc)
        if signal.kind == "radio-id":
            return Heard(self._recent.add_late_radio(self.rules, signal.transmission_id, radio))
        if signal.kind == "emergency-button":
            self._recent.buttons_at_s.append(signal.started_at_s)
        finding = of_signal(self.rules, signal, radio)
        return Heard((finding,) if finding else ())

    def _evidence(
        self, transmission: TrackedTransmission, segment: Segment, hearing: Hearing
    ) -> tuple[Evidence, ...]:
        """The recogniser's, then rewordings, then phrases that began just before this window."""
        duration_s = segment.end_s - segment.start_s
        reworded = reworded_evidence(hearing.text, duration_s, self.rules.codewords)
        whole = [
            evidence
            for evidence in (*hearing.evidence, *reworded)
            if evidence.score >= _LEAST_SCORE
            and not transmission.may_have_cut_short(evidence, segment)
        ]
        if earlier := self._recent.lead_in(segment):
            vocabulary = self.rules.vocabulary
            whole += across_the_join(earlier.text, hearing.text, vocabulary.phrases)
            if earlier.ending and all(each.tier != "alert" for each in earlier.findings):
                whole += heard_across_the_join(earlier.ending, hearing, vocabulary)
        return tuple(whole)

    def _naming(self, hearing: Hearing, shown: Sequence[Verdict], radio: Speaker | None) -> Naming:
        """Where a codeword's unit is in doubt, the second ear weighs what it may really be."""
        rules = self.rules
        candidates = find_candidates(rules, hearing, shown, radio)
        naming = most_trusted(candidates)
        if not (shown and hearing.sounds) or is_settled(candidates, rules.call_signs.has_roster):
            return naming
        best = max(candidates, key=lambda each: (each.naming == naming, each.naming.names_a_unit))
        doubt = doubt_about(best.text, best.naming.reading, best.codewords, rules.call_signs)
        weighed = rewrites(doubt, hearing, rules.vocabulary.pronunciations) if doubt else ()
        return by_both_ears(rules, weighed, radio) or naming


def try_text(rules: Rules, text: str) -> Heard:
    """What a sentence would raise if it were heard exactly as written."""
    text = " ".join(text.split())
    segment = Segment(short_id(text), "text", "text", 0.0, 0.0, 0.0, b"")
    hearing = Hearing(text, written_evidence(text, rules.vocabulary.phrases), is_typed=True)
    return ChannelSpotter(rules).hear(segment, hearing)
