"""Timelines on one channel, with transcripts handed in."""

from dataclasses import replace

import pytest

from spotter.core.hearing import Evidence, Hearing
from spotter.core.messages import Segment, Signal, Speaker
from spotter.settings.config import Config
from spotter.settings.roster import load_roster
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.rules import Rules
from spotter.spotting.written import written_evidence
from spotter.text.words import split_words
from tests.recognition.frames import heard


class Channel:
    def __init__(self, **settings):
        config = Config.model_validate(settings)
        self.spotter = ChannelSpotter(Rules(config, load_roster(config)))

    def hear(self, start_s, end_s, text, stage="final", transmission=None, radio=None, others=()):
        speakers = (Speaker(start_s, *radio),) if radio else ()
        segment = Segment(
            transmission or str(start_s),
            "s",
            "c",
            start_s,
            end_s,
            1000 + start_s,
            b"",
            stage,
            speakers,
        )
        evidence = written_evidence(text, self.spotter.vocabulary_for(segment).phrases)
        result = self.spotter.hear(segment, Hearing(text, evidence, others))
        return [finding for finding in result.findings if finding.tier == "alert"]

    def signal(self, kind, at_s, **fields):
        return self.spotter.signal(Signal(kind, "s", "c", at_s, 1000 + at_s, **fields)).findings


def test_an_open_microphone_alerts_early_and_is_completed_under_one_id():
    channel = Channel()
    (early,) = channel.hear(0, 5, "we are code blue in the", "early", "t")
    (again,) = channel.hear(0, 9, "we are code blue in the back room", "cut", "t")
    (last,) = channel.hear(7, 14, "back room with the family, this is Medic 11", "final", "t")
    assert early.id == again.id == last.id
    assert (early.unit, last.unit) == (None, "Medic 11")
    assert last.utterance == "we are code blue in the back room with the family, this is Medic 11"
    assert last.utterance[slice(*last.span)] == "code blue"


def test_a_window_that_opens_inside_the_call_sign_does_not_rename_the_unit():
    channel = Channel()
    channel.hear(0, 4, "Medic 11, we are code blue in here", "early", "t")
    (later,) = channel.hear(0.75, 4.75, "11, we are code blue in here, okay", "early", "t")
    assert later.unit == "Medic 11"


def test_an_early_look_waits_for_the_word_after_the_codeword():
    channel = Channel()
    assert channel.hear(0, 4, "all units, signal one", "early", "t") == []
    assert channel.hear(0, 6, "all units, signal one hundred is lifted", "final", "t") == []


def test_a_later_call_on_a_channel_that_never_closes_is_its_own_finding():
    channel = Channel()
    (first,) = channel.hear(0, 10, "Engine 1, code blue", "cut", "t")
    (second,) = channel.hear(10, 20, "Engine 2, code blue", "cut", "t")
    assert first.id != second.id
    assert (first.unit, second.unit) == ("Engine 1", "Engine 2")


def test_a_codeword_in_two_keyings_is_caught():
    channel = Channel()
    assert channel.hear(0, 2, "Engine 51, code 3.") == []
    (finding,) = channel.hear(3, 4, "Cover.")
    assert (finding.codeword, finding.unit) == ("code-3-cover", "Engine 51")


def test_halves_far_apart_or_from_two_radios_are_not_joined():
    channel = Channel()
    channel.hear(0, 2, "Engine 51, code 3.")
    assert channel.hear(9, 10, "Cover.") == []
    channel.hear(20, 22, "Engine 51, code 3.", radio=("1",))
    assert channel.hear(23, 24, "Cover.", radio=("2",)) == []


def test_a_call_sign_straight_after_a_pause_completes_the_alert():
    channel = Channel()
    (first,) = channel.hear(0, 2, "Code blue.")
    (update,) = channel.hear(2.2, 4, "Medic 56.")
    assert (update.id, update.unit) == (first.id, "Medic 56")


def test_the_unit_from_the_exchange_before_is_offered_and_marked():
    channel = Channel()
    channel.hear(0, 2, "Dispatch, Medic 4, on scene")
    (finding,) = channel.hear(8, 9, "code blue")
    assert (finding.unit, finding.unit_from) == ("Medic 4", "earlier")
    assert channel.hear(100, 101, "code blue")[0].unit is None


def test_no_unit_is_offered_when_two_were_talking():
    channel = Channel()
    channel.hear(0, 2, "Medic 4 on scene")
    channel.hear(3, 5, "Engine 9 on scene")
    assert channel.hear(9, 10, "code blue")[0].unit is None


def test_transcripts_that_name_different_units_leave_it_unknown():
    (finding,) = Channel().hear(0, 2, "Medic 15, code blue", others=("Medic 16, code blue",))
    assert finding.unit is None


def test_radio_and_voice_are_both_kept_when_they_disagree():
    (finding,) = Channel().hear(0, 2, "Medic 4, code blue", radio=("7112", "Medic 12"))
    assert (finding.unit, finding.unit_from, finding.radio_id) == ("Medic 12", "radio", "7112")
    assert finding.spoken_unit == "Medic 4"


def test_a_console_is_never_the_unit_but_its_relay_alerts():
    channel = Channel(dispatch_radios=["900"])
    (finding,) = channel.hear(0, 2, "Signal 1 for Engine 3", radio=("900", "Desk 2"))
    assert (finding.relayed, finding.unit, finding.unit_from) == (True, "Engine 3", "relayed")


def test_an_id_sent_after_the_speech_updates_its_finding():
    channel = Channel()
    (first,) = channel.hear(0, 2, "code blue", transmission="t")
    (update,) = channel.signal("radio-id", 2.7, radio_id="1A2B", transmission_id="t")
    assert (update.id, update.radio_id) == (first.id, "1A2B")


def test_threats_count_only_while_the_buttons_microphone_is_open():
    channel = Channel()
    assert channel.hear(0, 2, "put the gun down") == []
    (button,) = channel.signal("emergency-button", 10, radio_id="1A2B")
    assert (button.tier, button.codeword) == ("alert", "emergency-button")
    assert [each.codeword for each in channel.hear(12, 14, "put the gun down")] == ["threat"]
    assert channel.hear(60, 62, "put the gun down") == []
    assert channel.hear(3, 5, "put the gun down") == []  # an older recording, caught up late


def test_a_cut_loop_is_passed_over_with_all_of_its_words():
    hearing = Hearing("go, go, go.", uncut_text="go, go, go, go, go")
    result = Channel().spotter.hear(Segment("t", "s", "c", 0, 2, 70, b""), hearing)
    (loop,) = result.passed_over
    assert (loop.kind, loop.text, loop.at_s) == ("loop", hearing.uncut_text, 70)
    assert loop.transmission_id == result.transmission.id


def test_a_transcript_that_comes_late_takes_its_own_place():
    channel = Channel()
    segment = Segment("t", "s", "c", 0, 8, 1000, b"", "cut")
    assert channel.spotter.hear(segment, Hearing("", is_deferred=True)).transmission is None
    (first,) = channel.hear(8, 11, "we are code blue", transmission="t")
    channel.hear(14, 16, "Engine 2 on scene")
    channel.spotter.hear(segment, Hearing("Dispatch from Medic 4, second floor,"))
    (update,) = channel.signal("radio-id", 17, radio_id="1A2B", transmission_id="t")
    assert (update.id, first.unit, update.unit) == (first.id, None, "Medic 4")


def unit_heard(text, certainty, **settings):
    spotter = Channel(**settings).spotter
    hearing = Hearing(text, written_evidence(text, ["Code Blue"]), (), tuple(certainty.items()))
    return spotter.hear(Segment("t", "s", "c", 0, 2, 0, b""), hearing).findings[0].unit


def test_a_number_that_the_model_only_guessed_names_nobody():
    assert unit_heard("Ladder 332, code blue", {"332": -0.1}) == "Ladder 332"
    assert unit_heard("Ladder 332, code blue", {"332": -6.0}) is None
    assert unit_heard("Ladder 332, code blue", {"332": -6.0}, roster=["Medic 4"]) is None
    assert unit_heard("Ladder 332, code blue", {"332": -2.0}) is None
    assert unit_heard("Ladder 332, code blue", {"332": -2.0}, roster=["Ladder 332"]) == "Ladder 332"


def test_the_roster_mends_fifteen_for_fifty_only_if_it_was_doubtful():
    assert unit_heard("Medic 50, code blue", {"50": -0.9}, roster=["Medic 15"]) == "Medic 15"
    assert unit_heard("Medic 50, code blue", {"50": -0.02}, roster=["Medic 15"]) == "Medic 50"


def test_a_kind_of_unit_that_we_do_not_know_needs_the_roster():
    assert unit_heard("Wildcat 3, code blue", {"3": -0.1}) is None
    assert unit_heard("Wildcat 3, code blue", {"3": -0.1}, roster=["Wildcat 3"]) == "Wildcat 3"


def test_a_number_that_may_have_swallowed_the_word_to_needs_the_roster():
    assert unit_heard("Engine 72 Dispatch, code blue", {}) is None
    assert unit_heard("Engine 72 Dispatch, code blue", {}, roster=["Engine 7"]) == "Engine 7"


def test_a_letter_that_a_radio_blurs_needs_the_roster():
    assert unit_heard("LF3, code blue", {"3": -0.1}) == "LF3"
    assert unit_heard("LS3, code blue", {"3": -0.1}) is None
    assert unit_heard("LS3, code blue", {"3": -0.1}, roster=["LS3"]) == "LS3"


def test_a_transcript_that_lost_the_call_signs_first_word_does_not_disagree():
    (finding,) = Channel().hear(0, 2, "Utah Medic Engine 104", others=("Utomatic Engine 104",))
    assert finding.unit == "Medic Engine 104"


def unit_by_both_ears(text, spoken, **settings):
    certainty = tuple((word.text, -1.0) for word in split_words(text))
    evidence = written_evidence(text, ["Code Blue"])
    hearing = Hearing(text, evidence, certainty=certainty, sounds=heard(spoken).frames)
    segment = Segment("t", "s", "c", 0, 2, 0, b"audio")
    return Channel(**settings).spotter.hear(segment, hearing).findings[0].unit


@pytest.mark.parametrize("roster", [[], ["Tanker 9", "Engine 61", "Engine 45", "Rescue 6"]])
@pytest.mark.parametrize(
    ("text", "spoken", "unit"),
    [
        ("Dispatch, Engine 621, code blue", "dispatch engine sixty one code blue", "Engine 61"),
        ("Code blue, this is Engine 4 to 5", "code blue this is engine forty five", "Engine 45"),
        ("Dispatch, rescue fix, code blue", "dispatch rescue six code blue", "Rescue 6"),
        ("Dispatch, Engine 15, code blue", "dispatch engine fifteen code blue", "Engine 15"),
    ],
)
def test_the_sounds_choose_a_doubtful_call_sign_in_the_first_alert(text, spoken, unit, roster):
    assert unit_by_both_ears(text, spoken, roster=roster) == unit


def heard_with_a_lead(score):
    plain, reading = "Engine 7, signal 10, thanks", "Engine 7, Signal 1, thanks"
    evidence = Evidence("Signal 1", reading, (10, 18), 1.0, score)
    return Channel().spotter.hear(Segment("t", "s", "c", 0, 2, 0, b""), Hearing(plain, (evidence,)))


def test_a_codeword_that_did_not_alert_is_beside_the_record_and_not_in_it():
    result = heard_with_a_lead(0.64)
    (review,) = result.findings
    assert review.tier == "review" and '"Engine 7, Signal 1, thanks"' in review.rule
    assert result.transmission.text == review.utterance == "Engine 7, signal 10, thanks"


def test_a_codeword_that_alerted_is_written_in_with_the_first_reading_beside_it():
    result = heard_with_a_lead(0.95)
    (alert,) = result.findings
    assert result.transmission.text == alert.utterance == "Engine 7, Signal 1, thanks"
    assert alert.heard == "Engine 7, signal 10, thanks"


@pytest.mark.parametrize(
    ("text", "score", "tier"),
    [
        ("Engine 7, mayday", 0.5, "review"),
        ("Cancel the mayday, all accounted for", 0.9, "review"),
        ("Cancel the mayday, all accounted for", 0.5, "ignored"),
    ],
)
def test_a_faint_codeword_in_routine_talk_is_no_near_miss(text, score, tier):
    evidence = tuple(replace(each, score=score) for each in written_evidence(text, ["Mayday"]))
    result = Channel().spotter.hear(Segment("t", "s", "c", 0, 2, 0, b""), Hearing(text, evidence))
    assert [each.tier for each in result.findings] == [tier]


def two_keyings(gap_s, text, spoken):
    spotter = Channel().spotter
    first = Hearing("Engine 51, go free.", sounds=heard("engine fifty one code three").frames)
    spotter.hear(Segment("1", "s", "c", 10, 12, 10, b""), first)
    later = Segment("2", "s", "c", 12 + gap_s, 14 + gap_s, 12 + gap_s, b"")
    findings = spotter.hear(later, Hearing(text, sounds=heard(spoken).frames)).findings
    return [each for each in findings if each.tier == "alert"]


def test_the_sounds_of_two_keyings_with_half_of_a_codeword_at_the_join_are_searched_as_one():
    (alert,) = two_keyings(1, "Cover.", "cover")
    assert (alert.unit, alert.utterance) == ("Engine 51", "Engine 51, Code 3 Cover.")


@pytest.mark.parametrize(("gap_s", "text"), [(1, "go ahead"), (8, "cover")])
def test_other_keyings_are_not(gap_s, text):
    assert two_keyings(gap_s, text, text) == []


@pytest.mark.parametrize(
    ("reading", "plain", "tier"),
    [
        ("Utah Medic 4 has arrived", "", "alert"),
        ("Medic 4, Utah", "", "alert"),
        ("okay then, Utah, thanks", "", "review"),
        ("Medic 4, Utah, plates are expired", "Medic 4, Utah plates are expired", "review"),
    ],
)
def test_a_faint_utah_alerts_only_beside_a_unit_id(reading, plain, tier):
    evidence = tuple(replace(each, score=0.55) for each in written_evidence(reading, ["Utah"]))
    segment = Segment("t", "s", "c", 0, 2, 0, b"")
    (finding,) = Channel().spotter.hear(segment, Hearing(reading, evidence, (plain,))).findings
    assert finding.tier == tier


def test_a_number_that_only_the_suggestion_cut_short_does_not_alert():
    assert not Channel().hear(0, 2, "Car 4, Signal 1, 3.", others=("Car 4, signal one three.",))
    assert Channel().hear(0, 2, "Signal 1, 3 men here.", others=("Signal one, three men here.",))
    assert Channel().hear(0, 2, "Signal 1, 475 Oak.", others=("Signal 1475 Oak.",))
