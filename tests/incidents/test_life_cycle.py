import json
from dataclasses import replace

import pytest

from spotter.core.errors import NotFoundError, RefusedError
from spotter.core.messages import Heard, Segment, Transmission
from spotter.incidents import actions, timing
from spotter.incidents.store import history
from tests.incidents.rig import START_S, Rig, pcm_of, sound
from tests.support import finding


def test_open_acknowledged_closed_with_who_and_when(rig):
    call = rig.call()
    assert [event["type"] for event in rig.events] == ["alert", "transmission"]
    rig.at(5).manager.act(actions.acknowledge, call.id, "Desk 1")
    assert (
        rig.at(6).manager.act(actions.acknowledge, call.id, "Desk 2")["acknowledged_by"] == "Desk 1"
    )
    rig.manager.act(actions.add_note, call.id, "Desk 1", "Police on scene")
    rig.manager.act(actions.add_note, call.id, "Desk 1", "Police on scene")
    rig.at(9).manager.act(actions.close, call.id, "Chief", "real")
    assert rig.manager.act(actions.acknowledge, call.id, "Desk 2")["state"] == "closed"
    assert [e["state"] for e in rig.of("update")] == ["acknowledged", "acknowledged", "closed"]
    detail = rig.restart().manager.incident(call.id)
    assert [(e["kind"], e["by"], e["time"][17:19]) for e in detail["timeline"]] == [
        ("opened", None, "00"),
        ("acknowledged", "Desk 1", "05"),
        ("note", "Desk 1", "06"),
        ("closed", "Chief", "09"),
    ]
    assert json.loads(json.dumps(detail)) == detail
    assert (rig.manager.active(), rig.events) == ([], [])
    rig.manager.act(actions.close, call.id, "Chief", "false")
    assert [each["outcome"] for each in rig.restart().manager.incidents()] == ["false"]


@pytest.mark.parametrize(
    ("error", "action", "arguments"),
    [
        (NotFoundError, "act", (actions.acknowledge, "nothing", "A")),
        (NotFoundError, "judge", ("nothing", "A", "promoted")),
        (NotFoundError, "act", (actions.set_step, "f1", "A", "9.9")),
        (NotFoundError, "act", (actions.choose_branch, "f1", "A", "1.police")),
        (RefusedError, "act", (actions.acknowledge, "f1", " \n")),
        (RefusedError, "act", (actions.close, "f1", "A", "maybe")),
        (RefusedError, "act", (actions.add_note, "f1", "A", "x" * 2001)),
        (RefusedError, "act", (actions.set_step, "f1", "A", "1.police", True, float("nan"))),
        (RefusedError, "act", (actions.remove, "f1", "A")),
        (RefusedError, "judge", ("f1", "A", "dismissed")),
        (RefusedError, "raise_manual", ("A", "no-such-codeword")),
    ],
)
def test_a_bad_action_changes_nothing(rig, error, action, arguments):
    rig.call()
    before = rig.manager.active()
    with pytest.raises(error):
        getattr(rig.manager, action)(*arguments)
    assert rig.manager.active() == before


def test_nothing_said_closes_an_incident(rig):
    call = rig.call()
    rig.at(20).say("Engine 7, all clear, it's a drill", "Engine 7")
    rig.at(22).say("Medic 2 all clear", "Medic 2", channel="ems")
    rig.at(25).call("abandon-tones", None, tier="notice", severity="advisory")
    assert len(rig.changes("all-clear")) == len(rig.changes("tones")) == 1
    detail = rig.manager.incident(call.id)
    assert (detail["state"], detail["drill"]) == ("open", False)


def test_a_restart_sounds_only_what_nobody_acknowledged(rig):
    first, second = rig.call(), rig.at(10).call(unit="Medic 2")
    rig.manager.act(actions.acknowledge, first.id, "A")
    rig.restart().manager.tick()
    assert [(e["id"], e["state"], e["restored"]) for e in rig.events] == [(second.id, "open", True)]
    assert len(rig.manager.open_alerts()) == 2


def test_a_recording_checked_again_does_not_alert_again(rig):
    call, repeat = rig.call(), rig.at(10).call()
    rig.manager.act(actions.close, call.id, "A", "real")
    rig.restart(down_s=500)
    rig.resend(call)
    rig.resend(repeat)
    assert rig.events == []


@pytest.fixture
def crowd_out(rig, monkeypatch):
    """Pushes every finding so far out of memory."""
    for module in (timing, history):
        monkeypatch.setattr(module, "REMEMBERED_ON_EACH_SHELF", 0)

    def crowd_out(restarts):
        rig.manager.reconfigure(rig.config)
        rig.manager.tick()
        assert not rig.manager.state.items
        if restarts:
            rig.restart()
        rig.events.clear()

    return crowd_out


@pytest.mark.parametrize("restarts", [False, True])
def test_no_number_of_later_findings_makes_a_recording_alert_again(rig, crowd_out, restarts):
    call, repeat = rig.call(), rig.at(10).call()
    rig.manager.act(actions.close, call.id, "A", "real")
    crowd_out(restarts)
    rig.at(500).resend(call)
    rig.resend(repeat)
    assert rig.events == []
    rig.resend(replace(call, started_at_s=START_S + 500))
    assert len(rig.of("alert")) == 1


@pytest.mark.parametrize("restarts", [False, True])
def test_a_recording_read_again_much_later_can_still_show_another_caller(rig, crowd_out, restarts):
    first, second = rig.call(), rig.at(3).call(unit=None)
    crowd_out(restarts)
    rig.resend(first)
    assert rig.events == []
    for _ in range(2):
        rig.resend(replace(second, unit="Medic 2", unit_from="radio"))
    assert [event["unit"] for event in rig.of("alert")] == ["Medic 2"]


def test_an_id_used_again_much_later_is_a_new_call(rig):
    call = rig.call()
    rig.manager.act(actions.close, call.id, "A", "real")
    later = replace(call, started_at_s=START_S + 9000)
    rig.at(9000).resend(later)
    rig.resend(later)
    assert len({event["id"] for event in rig.of("alert")}) == len(rig.of("alert")) == 2


def levels(rig):
    return [event["escalation"] for event in rig.changes("escalated")]


def test_escalation_survives_a_restart_and_stops_on_acknowledgement(rig):
    call = rig.call()
    rig.at(30).restart(down_s=10)
    assert levels(rig.at(59)) == []
    assert levels(rig.at(60)) == [1]
    assert levels(rig.at(120)) == [1, 2]
    rig.manager.act(actions.acknowledge, call.id, "A")
    assert levels(rig.at(900)) == [1, 2]


@pytest.mark.parametrize("step_s", [-86_400, 86_400])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_clock_step_moves_no_deadline(rig, step_s, restarts):
    rig.call()
    rig.at(20).clock.step(step_s)
    rig.at(30)
    if restarts:
        rig.restart(down_s=10)
    assert levels(rig.at(59)) == []
    assert levels(rig.at(60)) == [1]


def test_a_clock_set_back_while_stopped_still_escalates(rig):
    rig.call()
    rig.clock.step(-86_400)
    assert levels(rig.restart().at(60)) == [1]


def test_a_long_stop_escalates_once_and_levels_are_limited(rig):
    rig.call()
    assert levels(rig.restart(down_s=5000).at(5001)) == [1]
    for minute in range(1, 9):
        rig.at(5001 + 60 * minute)
    assert levels(rig) == [1, 2, 3]


def test_traffic_and_audio_just_before_and_after_are_kept(rig):
    rig.say("long before")
    before = rig.at(100).say("just before")
    rig.restart().at(110).say("elsewhere", channel="ems")
    call = rig.at(120).call(pcm=sound(77))
    rig.at(150).manager.act(actions.close, call.id, "A", "real")
    rig.at(200).say("just after")
    rig.at(400).say("long after")
    traffic = rig.restart().manager.incident(call.id)["traffic"]
    assert [(each["text"], each["relation"]) for each in traffic] == [
        ("just before", "before"),
        ("utah Engine 7", "call"),
        ("just after", "after"),
    ]
    assert pcm_of(rig.manager.audio(call.id)) == sound(77)
    assert pcm_of(rig.manager.audio(before.id)) == sound(2)
    assert rig.manager.audio("nothing") is None


def test_overlapping_windows_play_as_one_transmission(rig):
    whole = b"".join(sound(second, 1) for second in range(1, 11))

    def window(start_s, end_s, stage):
        pcm = whole[start_s * 32_000 : end_s * 32_000]
        return Segment("t1", "a", "a", start_s, end_s, START_S + start_s, pcm, stage)

    rig.manager.take(Heard((finding(start_s=2, end_s=4),), None, window(2, 4, "early")))
    assert pcm_of(rig.manager.audio("f1")) == whole[64_000:128_000]
    rig.manager.take(Heard((), None, window(0, 6, "cut")))
    line = Transmission("second-line", "a", "a", 5, 10, START_S + 5, "more")
    rig.manager.take(Heard((), line, window(5, 10, "final")))
    for _ in ("from memory and disk", "from disk"):
        assert pcm_of(rig.manager.audio("f1")) == whole
        assert pcm_of(rig.manager.audio("second-line")) == whole[160_000:]
        rig.restart()


def test_review_items_are_promoted_dismissed_or_rise(rig):
    promoted, dismissed, risen, left = (
        rig.at(n).call(unit=f"Engine {n}", tier="review") for n in (10, 20, 30, 40)
    )
    rig.at(50).call(unit="Engine 5", tier="ignored", alerts_from=0.9)
    assert (len(rig.of("review")), rig.of("alert")) == (4, [])
    rig.restart()
    first, again = (rig.manager.judge(promoted.id, by, "promoted") for by in "AB")
    assert first == again
    rig.manager.judge(dismissed.id, "A", "dismissed")
    rig.resend(replace(risen, tier="alert"))
    rig.resend(dismissed)
    assert [(e["id"], e["origin"]) for e in rig.of("alert")] == [("f1", "review"), ("f3", "radio")]
    assert [e["verdict"] for e in rig.of("reviewed")] == ["promoted", "dismissed", "risen"]
    assert [item["id"] for item in rig.restart().manager.reviews()] == [left.id]
    assert pcm_of(rig.manager.audio(left.id)) == sound(4)
    assert [(row["tier"], row["alerts_from"]) for row in rig.manager.tuning("utah", 2)] == [
        ("ignored", 0.9),
        ("review", 0.1),
    ]


def test_a_dismissed_item_still_alerts_when_more_is_heard(rig):
    item = rig.call(tier="review")
    rig.manager.judge(item.id, "A", "dismissed")
    rig.resend(replace(item, tier="alert"))
    assert len(rig.of("alert")) == 1


def test_a_notice_is_published_once_and_raises_no_incident(rig):
    notice = rig.call("withdraw", tier="notice", severity="advisory")
    rig.resend(replace(notice, unit="Ladder 1"))
    assert [event["type"] for event in rig.events] == ["notice", "transmission", "revised"]
    assert rig.manager.incidents() == []
    assert rig.manager.judge(notice.id, "A", "promoted")["severity"] == "urgent"


def test_a_drill_is_marked_throughout_and_swallows_no_real_call(rig):
    drill = rig.manager.raise_manual("A", "utah", "Engine 7", "fire-main", drill=True)
    rig.at(1).call()
    rig.at(60)
    with pytest.raises(RefusedError):
        rig.manager.act(actions.close, drill["id"], "A", "real")
    rig.manager.act(actions.close, drill["id"], "A", "drill")
    assert [event["drill"] for event in rig.of("alert")] == [True, False]
    assert all(event["drill"] for event in rig.events if event["id"] == drill["id"])


def test_a_manual_alert_and_a_corrected_unit(rig):
    manual = rig.manager.raise_manual("A", note="Heard by telephone")
    assert (manual["state"], manual["unit"], manual["origin"]) == ("open", None, "manual")
    call = rig.call()
    rig.manager.act(actions.set_unit, call.id, "A", "Engine 11")
    rig.resend(replace(call, unit="Engine 9"))
    detail = rig.restart().manager.incident(call.id)
    assert (detail["unit"], detail["unit_from"]) == ("Engine 11", "manual")
    assert detail["procedures"][0]["say"] == ["Engine 11, copy."]


def test_a_replay_repeats_exactly_whatever_the_clock():
    runs = []
    for offset_s in (0, 12_345):
        rig = Rig(None)
        rig.clock.advance(offset_s)
        rig.resend(finding())
        rig.resend(finding(id="f2", started_at_s=START_S + 200))
        rig.manager.tick()
        runs.append(rig.events)
    assert runs[0] == runs[1]
    assert [event["type"] for event in runs[0]] == ["alert", "update"]


def test_correcting_an_outcome_draws_no_later_traffic_into_the_record(rig):
    call = rig.call()
    closed = rig.at(30).manager.act(actions.close, call.id, "A", "real")
    rig.at(3600).say("another crew's patient")
    corrected = rig.at(7200).manager.act(actions.close, call.id, "B", "false")
    assert (corrected["outcome"], corrected["closed_at"]) == ("false", closed["closed_at"])
    assert [each["text"] for each in rig.manager.incident(call.id)["traffic"]] == [call.utterance]


def test_a_closing_note_is_kept_once_even_if_an_earlier_note_ends_the_same(rig):
    call = rig.call()
    rig.manager.act(actions.add_note, call.id, "A", "Crew is not safe")
    rig.manager.act(actions.close, call.id, "B", "real", "Done. All out")
    for by, note in 2 * [("A", "safe"), ("B", "Done. All out")]:
        rig.manager.act(actions.close, call.id, by, "real", note)
    timeline = rig.manager.incident(call.id)["timeline"]
    assert [e["text"] for e in timeline if e["kind"] == "note"] == ["Crew is not safe", "safe"]
