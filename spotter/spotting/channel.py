"""Follows one channel: what was said in several windows or keyings, and by which radio."""

import hashlib
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from spotter.core.messages import (
    BORNE_OUT,
    SEVERITY_ORDER,
    TIER_ORDER,
    Finding,
    Heard,
    Hearing,
    Segment,
    Signal,
    Speaker,
    Transmission,
    UnitOrigin,
    Vocabulary,
)
from spotter.spotting.judge import Verdict, judge
from spotter.spotting.rules import Rules
from spotter.spotting.stitching import (
    across_the_join,
    join_overlapping,
    joined,
    maybe_split,
    tail_of,
)
from spotter.spotting.talk import SAME_CALL_S, Call, Join, Question, Talk
from spotter.spotting.units.identity import different_radios, identify, is_console, radio_at
from spotter.spotting.units.naming import Naming, Witness, is_settled, most_trusted, witnesses
from spotter.spotting.uses import Use, find_uses
from spotter.spotting.written import reworded_evidence, written_evidence
from spotter.text.matching import find_matches
from spotter.text.words import plain, split_words

__all__ = ["ChannelSpotter", "Rules", "try_text"]

OPEN_MIC_S = 30.0
_SPLIT_GAP_S = 3.0  # two keyings this close can hold the halves of one codeword
_PAUSE_S = 0.6  # between the padded edges of two segments: a breath, not a reply
_CALL_SIGN_WORDS = 4
_EXCHANGE_S = 20.0  # a unit that spoke this recently may be the one speaking now
_MAX_UTTERANCE_CHARACTERS = 1500
_SIGNAL_CODEWORDS = {"emergency-button": "emergency-button", "hi-lo-tones": "abandon-tones"}


class ChannelSpotter:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self._talks: deque[Talk] = deque(maxlen=6)
        self._buttons_at_s: deque[float] = deque(maxlen=50)  # they arrive ahead of the speech
        self._tail = b""  # of the last window with words in it

    def vocabulary_for(self, segment: Segment) -> Vocabulary:
        talk = self._talk(segment.transmission_id) if segment.stage == "again" else None
        if talk and segment.start_s in talk.questions:
            return talk.questions[segment.start_s].vocabulary
        return (
            self.rules.open_mic_vocabulary if self._is_open_mic(segment) else self.rules.vocabulary
        )

    def _is_open_mic(self, segment: Segment) -> bool:
        return any(segment.start_s - OPEN_MIC_S <= at <= segment.end_s for at in self._buttons_at_s)

    def _talk(self, transmission_id: str | None) -> Talk | None:
        return next((talk for talk in self._talks if talk.id == transmission_id), None)

    def hear(self, segment: Segment, hearing: Hearing) -> Heard:
        if segment.stage == "again":
            return self._answer(segment, hearing)
        if not self._talks or self._talks[-1].id != segment.transmission_id:
            self._talks.append(Talk(segment.transmission_id, segment.start_s))
        talk = self._talks[-1]
        talk.radio = segment.speakers[-1] if segment.speakers else talk.radio
        unprompted = hearing.other_texts[0] if hearing.other_texts else hearing.text
        reworded = reworded_evidence(
            unprompted, segment.end_s - segment.start_s, self.rules.codewords
        )
        whole = [
            e for e in (*hearing.evidence, *reworded) if not talk.may_have_cut_short(e, segment)
        ]
        earlier = self._just_before(talk, segment)
        lead_in = earlier.text if earlier else ""
        split = across_the_join(lead_in, hearing.text, self.rules.vocabulary.phrases)
        hearing = replace(hearing, evidence=(*whole, *split))
        verdicts = judge(self.rules, hearing, self._is_open_mic(segment))
        shown = [verdict for verdict in verdicts if verdict.tier != "ignored"]
        heard = self._witnesses(talk, hearing, shown)
        naming = most_trusted(heard)
        if segment.stage != "early":
            overlaps = segment.start_s < talk.end_s
            text = join_overlapping(talk.text, hearing.text, overlaps)
            talk.text, talk.end_s = text[-_MAX_UTTERANCE_CHARACTERS:], segment.end_s
        if not talk.naming.unit and segment.stage != "early" and hearing.text:
            talk.naming = naming

        before = {codeword: call.finding for codeword, call in talk.calls.items()}
        self._record_all(talk, segment, hearing, verdicts, naming)
        for call in talk.calls.values():
            if segment.stage != "early" and segment.start_s - call.said_at_s <= 3 * SAME_CALL_S:
                self._complete(talk, call, segment)
        changed = [c.finding for name, c in talk.calls.items() if c.finding != before.get(name)]
        changed += self._name_previous(talk, segment, naming)
        changed.sort(
            key=lambda finding: (-TIER_ORDER[finding.tier], -SEVERITY_ORDER[finding.severity])
        )
        again = self._ask_across(talk, earlier, lead_in, segment, hearing) if earlier else None
        if segment.stage != "early" and hearing.text:
            self._tail = tail_of(segment)
        ids = {talk.calls[verdict.codeword.id].finding.id for verdict in shown}
        is_worth_asking = ids and not is_settled(heard, self.rules.call_signs.has_roster)
        if is_worth_asking and not again and segment.pcm and segment.stage != "early":
            phrases = tuple(dict.fromkeys(verdict.evidence.phrase for verdict in shown))
            texts = [*(v.evidence.reading for v in shown), hearing.text, *hearing.other_texts]
            vocabulary = self.rules.naming_vocabulary(phrases, texts)
            talk.questions[segment.start_s] = Question(vocabulary, heard, ids)
            again = replace(segment, stage="again")
        transmission = self._transmission(talk, segment, hearing, naming)
        return Heard(tuple(changed), transmission, segment, again)

    def _witnesses(self, talk: Talk, hearing: Hearing, shown: Sequence[Verdict]) -> list[Witness]:
        texts: dict[str, list[Use]] = {}
        for verdict in shown:
            use = Use(verdict.codeword, verdict.evidence.span)
            texts.setdefault(verdict.evidence.reading, []).append(use)
        for text in (hearing.text, *hearing.other_texts):
            texts.setdefault(text, [])
        return witnesses(self.rules, hearing, texts, is_console(self.rules, talk.radio))

    def _answer(self, segment: Segment, hearing: Hearing) -> Heard:
        talk = self._talk(segment.transmission_id)
        if talk is None or (question := talk.questions.pop(segment.start_s, None)) is None:
            return Heard()
        if isinstance(question, Join):
            return self._hear_across(talk, question, segment, hearing)
        heard = self._witnesses(talk, hearing, ())
        first, second = most_trusted(question.witnesses), most_trusted(question.witnesses + heard)
        if second.unit == first.unit:
            return Heard()
        if talk.naming.unit == first.unit:
            talk.naming = second
        calls = [
            call
            for call in talk.calls.values()
            # Another window may have named the unit meanwhile.
            if call.finding.id in question.finding_ids and call.naming.unit == first.unit
        ]
        for call in calls:
            call.naming = second
            self._identify(talk, call)
        return Heard(tuple(call.finding for call in calls))

    def signal(self, signal: Signal) -> Heard:
        radio = Speaker(signal.start_s, signal.radio_id, signal.alias, mdc=signal.mdc)
        if signal.kind == "radio-id":
            return self._late_radio_id(signal.transmission_id, radio)
        if signal.kind == "emergency-button":
            self._buttons_at_s.append(signal.start_s)
        codeword = self.rules.codeword(_SIGNAL_CODEWORDS[signal.kind])
        if codeword is None:
            return Heard()
        identity = identify(self.rules, Naming(), radio)
        place = (signal.channel, signal.start_s, signal.started_at_s, signal.radio_id)
        finding_id = _short_id(codeword.id, *place)
        finding = Finding(
            finding_id,
            "notice" if codeword.severity == "advisory" else "alert",
            *(codeword.id, codeword.label, codeword.meaning, codeword.severity),
            score=1.0,
            alerts_from=0.0,
            utterance="",
            transmission_id=signal.transmission_id or finding_id,
            source=signal.source,
            channel=signal.channel,
            start_s=signal.start_s,
            end_s=signal.start_s,
            started_at_s=signal.started_at_s,
            rule="Signalled by the radio; nothing needed to be said.",
        )
        return Heard((identity.applied_to(finding),))

    def _late_radio_id(self, transmission_id: str | None, radio: Speaker) -> Heard:
        talk = self._talk(transmission_id)
        if talk is None:
            return Heard()
        talk.radio = radio
        for call in talk.calls.values():
            call.radio = call.radio or radio
            self._identify(talk, call)
        return Heard(tuple(call.finding for call in talk.calls.values()))

    def _name_previous(self, talk: Talk, segment: Segment, naming: Naming) -> list[Finding]:
        """A pause after the codeword can leave the call sign in a transmission of its own."""
        if len(self._talks) < 2 or not naming.unit or segment.stage != "final":
            return []
        previous = self._talks[-2]
        if (
            talk.start_s - previous.end_s > _PAUSE_S
            or len(split_words(talk.text)) > _CALL_SIGN_WORDS
            or different_radios(previous.radio, talk.radio)
        ):
            return []
        unnamed = [call for call in previous.calls.values() if not call.naming.names_a_unit]
        for call in unnamed:
            call.naming = naming
            self._identify(previous, call)
        return [call.finding for call in unnamed]

    def _identify(self, talk: Talk, call: Call) -> None:
        identity = identify(self.rules, call.naming, call.radio, self._earlier(talk))
        call.finding = identity.applied_to(call.finding)

    def _just_before(self, talk: Talk, segment: Segment) -> Talk | None:
        """What was said so shortly before that a codeword could have begun in it."""
        earlier = talk if talk.text else next((t for t in reversed(self._talks) if t.text), None)
        if earlier is None or not -0.5 <= segment.start_s - earlier.end_s <= _SPLIT_GAP_S:
            return None
        is_same_voice = not different_radios(earlier.radio, talk.radio)
        return earlier if is_same_voice and segment.stage != "early" else None

    def _ask_across(
        self, talk: Talk, earlier: Talk, lead_in: str, segment: Segment, hearing: Hearing
    ) -> Segment | None:
        calls = (*earlier.calls.values(), *talk.calls.values())
        if not (self._tail and segment.pcm) or any(c.finding.tier == "alert" for c in calls):
            return None
        vocabulary = self.rules.vocabulary
        if not (phrases := maybe_split(lead_in, hearing.text, vocabulary.primed)):
            return None
        both = joined(self._tail, segment)
        later = replace(segment, pcm=b"")
        talk.questions[both.start_s] = Join(vocabulary, phrases, later)
        return both

    def _hear_across(self, talk: Talk, join: Join, both: Segment, hearing: Hearing) -> Heard:
        found = tuple(replace(e, at_s=0.0) for e in hearing.evidence if e.phrase in join.phrases)
        hearing = replace(hearing, evidence=found)
        verdicts = judge(self.rules, hearing, self._is_open_mic(join.later))
        if not (alerts := [verdict for verdict in verdicts if verdict.tier == "alert"]):
            return Heard()
        naming = most_trusted(self._witnesses(talk, hearing, alerts))
        self._record_all(talk, join.later, hearing, alerts, naming)
        codewords = dict.fromkeys(each.codeword.id for each in alerts)
        return Heard(tuple(talk.calls[each].finding for each in codewords), segment=both)

    def _record_all(
        self,
        talk: Talk,
        segment: Segment,
        hearing: Hearing,
        verdicts: Sequence[Verdict],
        naming: Naming,
    ) -> None:
        """The strongest use of each codeword counts, so an innocent one never hides a call."""
        strongest: dict[tuple[bool, str], Verdict] = {}
        for verdict in verdicts:
            call = talk.calls.get(verdict.codeword.id)
            said_at_s = segment.start_s + verdict.evidence.at_s
            is_new = call is None or call.is_another(said_at_s, naming)
            strongest.setdefault((is_new, verdict.codeword.id), verdict)
        for _, verdict in sorted(strongest.items(), key=lambda each: each[0][0]):
            self._record(talk, segment, hearing, verdict, naming)

    def _record(
        self, talk: Talk, segment: Segment, hearing: Hearing, verdict: Verdict, naming: Naming
    ) -> None:
        codeword, evidence = verdict.codeword, verdict.evidence
        said_at_s = segment.start_s + evidence.at_s
        call = talk.calls.get(codeword.id)
        is_weaker = call and TIER_ORDER[verdict.tier] < TIER_ORDER[call.finding.tier]
        if call and is_weaker and said_at_s - call.said_at_s <= SAME_CALL_S:
            return
        if call and call.came_after(said_at_s) and call.finding.tier == "alert":
            return
        place: tuple[object, ...] = (talk.id, codeword.id, segment.start_s)
        if call and call.is_another(said_at_s, naming):
            place += (call.finding.id,)
            call = None
        known = call.naming.unit if call else None
        # A later window may open inside the call sign, and hold only the "11" of Medic 11.
        if call and known and (not naming.unit or known.endswith(f" {naming.unit}")):
            naming = call.naming
        first = call.finding if call else segment
        utterance, span = _as_said(verdict, hearing)
        finding = Finding(
            call.finding.id if call else _short_id(*place),
            verdict.tier,
            *(codeword.id, codeword.label, codeword.meaning, codeword.severity),
            score=evidence.score,
            alerts_from=verdict.alerts_from,
            utterance=utterance,
            span=span,
            transmission_id=talk.id,
            source=segment.source,
            channel=segment.channel,
            start_s=min(first.start_s, segment.start_s),
            end_s=segment.end_s,
            started_at_s=min(first.started_at_s, segment.started_at_s),
            heard=hearing.other_texts[0] if hearing.other_texts else hearing.text,
            rule=verdict.rule,
            measures=evidence.measures,
        )
        radio = radio_at(segment.speakers, said_at_s) or talk.radio
        times_s = said_at_s, segment.end_s
        if call and call.finding.tier == verdict.tier:
            times_s = call.said_at_s, call.raised_at_s
        call = talk.calls[codeword.id] = Call(finding, naming, radio, *times_s)
        self._identify(talk, call)

    def _complete(self, talk: Talk, call: Call, segment: Segment) -> None:
        """Adds what other windows on the same transmission held."""
        if not call.naming.unit and talk.naming.unit:
            call.naming = talk.naming
        call.radio = call.radio or radio_at(segment.speakers, call.said_at_s)
        self._identify(talk, call)
        finding = call.finding
        if segment.stage == "final" and len(talk.text) > len(finding.utterance):
            codewords = [each for each in self.rules.codewords if each.id == finding.codeword]
            if finding.tier == "alert" and (uses := find_uses(talk.text, codewords)):
                span = uses[0].span
                finding = replace(finding, utterance=talk.text, span=span, end_s=segment.end_s)
        call.finding = finding

    def _earlier(self, talk: Talk) -> str | None:
        """The one unit in the exchange just before, unless that was another radio."""
        units = {
            plain(unit): unit
            for other in self._talks
            if other is not talk and -1 <= talk.start_s - other.end_s <= _EXCHANGE_S
            for unit in _may_answer(other, talk)
        }
        return next(iter(units.values())) if len(units) == 1 else None

    def _transmission(
        self, talk: Talk, segment: Segment, hearing: Hearing, naming: Naming
    ) -> Transmission | None:
        if segment.stage == "early" or not hearing.text:
            return None
        identity = identify(self.rules, naming, talk.radio)
        speaker: tuple[str | None, UnitOrigin | None] = identity.unit, identity.unit_from
        if identity.unit_from == "relayed":
            speaker = (identity.radio_unit, "radio") if identity.radio_unit else (None, None)
        is_first_window = segment.start_s <= talk.start_s
        return Transmission(
            talk.id if is_first_window else _short_id(talk.id, segment.start_s),
            *(segment.source, segment.channel, segment.start_s, segment.end_s),
            segment.started_at_s,
            hearing.text,
            *speaker,
            identity.radio_id,
            unit_is_sure=bool(identity.radio_unit) or naming.reading.caller_is_sure,
        )


def _may_answer(earlier: Talk, talk: Talk) -> list[str]:
    """The units that spoke or were spoken to, and so may be the one that speaks next."""
    naming = earlier.naming
    if naming.unit and (naming.reading.about or not different_radios(earlier.radio, talk.radio)):
        return [naming.unit]
    called = [
        party.name for party in naming.reading.called if party.is_unit and not party.is_doubtful
    ]
    return [] if naming.unit else list(filter(None, called))


def try_text(rules: Rules, text: str) -> Heard:
    """What a sentence would raise if it were heard exactly as written."""
    text = " ".join(text.split())
    segment = Segment(_short_id(text), "text", "text", 0.0, 0.0, 0.0, b"")
    hearing = Hearing(text, written_evidence(text, rules.vocabulary.phrases), is_typed=True)
    return ChannelSpotter(rules).hear(segment, hearing)


def _as_said(verdict: Verdict, hearing: Hearing) -> tuple[str, tuple[int, int] | None]:
    """A codeword that the audio did not bear out is not put into the speaker's mouth."""
    evidence = verdict.evidence
    is_borne_out = evidence.score >= BORNE_OUT and evidence.reading == hearing.text
    if is_borne_out or verdict.tier in ("alert", "notice"):
        return evidence.reading, evidence.span
    nearest = find_matches(hearing.text, [evidence.phrase], 0.5)
    return hearing.text, nearest[0].span if nearest else None


def _short_id(*parts: object) -> str:
    return hashlib.blake2s(repr(parts).encode(), digest_size=6).hexdigest()
