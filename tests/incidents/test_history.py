import csv
import io
import random
import zipfile
from dataclasses import replace
from datetime import datetime

import pytest

from spotter.core.errors import NotFoundError, RefusedError
from spotter.core.messages import Heard, PassedOver
from spotter.incidents import actions, exports
from spotter.incidents.store.search import Search
from tests.incidents.rig import START_S, pcm_of, sound
from tests.support import wait_until

DAY_S = 86_400


def texts(rig, **filters):
    assert rig.manager.wait_stored(60)
    return [
        each["text"] for each in rig.manager.history.transmission_page(Search(**filters))["items"]
    ]


def swept(rig, time_s):
    assert rig.manager.wait_stored(60)
    rig.at(time_s)
    wait_until(lambda: rig.manager._keeper.writer._chore is None)
    return rig


def test_search_by_words_channel_unit_and_time(rig):
    first, second, third = "on scene, smoke showing", "smoke cleared from scene", "transporting"
    rig.say(first, "Engine 7")
    rig.at(10).say(second, "Engine 17", channel="tac 2")
    rig.at(20).say(third, "Medic 2", radio_id="1A2B")
    assert texts(rig) == [third, second, first]
    assert texts(rig, text="SCENE smoke") == [second, first]
    assert texts(rig, text='"smoke showing"') == texts(rig, unit="engine 7") == [first]
    assert texts(rig, text="smoke", channel="tac 2") == texts(rig, channel="TAC") == [second]
    assert texts(rig, text="transport") == texts(rig, text="1a2b") == [third]
    assert texts(rig, from_s=START_S + 10, to_s=START_S + 10) == [second]
    assert texts(rig, text="smoke", to_s=START_S + 5) == [first]


def test_no_search_is_taken_as_query_syntax(rig):
    rig.call(utterance="utah near the gate")
    assert texts(rig, text="NEAR(") == ["utah near the gate"]
    chance = random.Random(1)
    for _ in range(200):
        parts = chance.choices([*"\"'*:^{}()-+%_\\\x00\udcffé½ ", "OR", "NOT", "tags"], k=6)
        assert texts(rig, text="".join(parts) + ' "" absent') == []
        assert (
            rig.manager.history.incident_page(Search(text="absent " + "".join(parts)))["items"]
            == []
        )
    for bad in (Search(before="x"), Search(text="x" * 201)):
        with pytest.raises(RefusedError):
            rig.manager.history.transmission_page(bad)


@pytest.mark.parametrize("text", ["", "utah"])
@pytest.mark.parametrize("kind", ["transmission_page", "incident_page"])
def test_pages_hold_everything_once(rig, kind, text):
    for number in range(7):
        rig.call(unit=f"Engine {number}")
    assert rig.manager.wait_stored(60)
    units, cursor = [], None
    for _ in range(3):
        page = getattr(rig.manager.history, kind)(Search(text=text, limit=3, before=cursor))
        units, cursor = units + [each["unit"] for each in page["items"]], page["next"]
    assert (sorted(units), cursor) == ([f"Engine {number}" for number in range(7)], None)


def test_incidents_are_found_by_note_and_outcome(rig):
    call = rig.call()
    rig.call("mayday", "Medic 2")
    rig.manager.act(actions.close, call.id, "A", "false", "Talking about Skiing")
    assert rig.manager.wait_stored(60)
    for search in (Search(text="skiing"), Search(outcome="false"), Search(codeword="utah")):
        assert [each["id"] for each in rig.manager.history.incident_page(search)["items"]] == [
            call.id
        ]


def test_csv_holds_every_page_and_no_formula(rig):
    rig.call(unit="@SUM(A1)", utterance=' =cmd|"x",\nutah')
    for number in range(510):
        rig.say(f"line {number}", channel=f"channel {number}", pcm=b"")
    assert rig.manager.wait_stored(60)
    (row,) = csv.DictReader(
        io.StringIO("".join(exports.incidents_csv(rig.manager.history, Search())))
    )
    assert (row["unit"], row["utterance"]) == ("'@SUM(A1)", '\' =cmd|"x", utah')
    assert (
        len("".join(exports.transmissions_csv(rig.manager.history, Search())).splitlines()) == 512
    )


def test_csv_quotes_every_text_and_has_the_alerts_own_time(rig):
    rig.call(unit="E7;=1+1", started_at_s=START_S - 90)
    assert rig.manager.wait_stored(60)
    text = "".join(exports.incidents_csv(rig.manager.history, Search()))
    (row,) = csv.DictReader(io.StringIO(text))
    assert '"E7;=1+1"' in text
    assert datetime.fromisoformat(row["opened_at_local"]).timestamp() == START_S
    assert datetime.fromisoformat(row["local_time"]).timestamp() == START_S - 90


def test_verdicts_export_as_labels(rig):
    for number, outcome in enumerate(("real", "false", "drill", None), start=1):
        call = rig.at(number * 10).call(unit=f"Engine {number}")
        if outcome:
            rig.manager.act(actions.close, call.id, "A", outcome)
    rig.manager.judge(rig.at(50).call(unit="Engine 5", tier="review").id, "A", "dismissed")
    rig.manager.judge(rig.at(60).call("mayday", None, tier="review").id, "A", "promoted")
    rig.at(70).call(unit="Engine 7", tier="review")
    rig.manager.act(actions.close, rig.manager.raise_manual("A")["id"], "A", "real")
    target = io.BytesIO()
    assert exports.export_labels(rig.restart().manager.history, target) == 5
    with zipfile.ZipFile(target) as archive:
        rows = csv.DictReader(io.StringIO(archive.read("labels.tsv").decode()), delimiter="\t")
        labels = {pcm_of(archive.read(r["file"]))[0]: (r["codeword"], r["unit"]) for r in rows}
    assert labels == {
        1: ("utah", "Engine 1"),
        2: ("-", ""),
        3: ("utah", "Engine 3"),
        5: ("-", ""),
        6: ("mayday", ""),
    }


def test_retention_spares_only_what_an_incident_or_review_holds(rig):
    routine = rig.say("routine")
    before = rig.at(500).say("before")
    call = rig.at(510).call()
    rig.manager.act(actions.close, call.id, "A", "real")
    item = rig.at(1000).call(unit="Medic 2", tier="review")
    rig.at(1100).call(unit="Medic 3", tier="ignored")
    assert swept(rig, DAY_S - 100).manager.audio(routine.id)
    assert swept(rig, DAY_S + 100).manager.audio(routine.id) is None
    assert "routine" in texts(rig)
    assert texts(swept(rig, 8 * DAY_S)) == ["utah Medic 2", "utah Engine 7", "before"]
    assert [row["tier"] for row in rig.manager.tuning()] == ["review", "alert"]
    assert rig.manager.audio(item.id)
    assert texts(swept(rig, 400 * DAY_S)) == ["utah Engine 7", "before"]
    assert (rig.manager.reviews(), rig.manager.audio(item.id)) == ([], None)
    assert pcm_of(rig.manager.audio(before.id)) == sound(2)
    assert pcm_of(rig.manager.audio(call.id)) == sound(3)
    rig.manager.act(actions.remove, call.id, "Chief")
    assert texts(swept(rig, 400 * DAY_S + 60), text="utah") == []
    assert (rig.manager.incidents(), rig.manager.audio(before.id)) == ([], None)


@pytest.mark.parametrize("by_hand", [False, True])
def test_the_channel_is_held_until_closing_and_every_channel_for_an_alert_with_none(rig, by_hand):
    raised = rig.manager.raise_manual("A")["id"] if by_hand else rig.call().id
    later = rig.at(600).say("still inside")
    elsewhere = rig.at(700).say("elsewhere", channel="ems")
    swept(rig, 30 * DAY_S).manager.act(actions.close, raised, "A", "real")
    after = rig.at(30 * DAY_S + 600).say("afterwards")
    traffic = swept(rig, 60 * DAY_S).restart().manager.incident(raised)["traffic"]
    assert [each["text"] for each in traffic if each["relation"] == "after"] == [
        "still inside",
        *["elsewhere"] * by_hand,
    ]
    kept = [bool(rig.manager.audio(each.id)) for each in (later, elsewhere, after)]
    assert kept == [True, by_hand, False]


@pytest.mark.parametrize("restarts", [False, True])
def test_nothing_is_deleted_on_the_word_of_a_jump_until_it_has_lasted_a_day(rig, restarts):
    item = rig.call(tier="review")
    swept(rig, 100).clock.step(365 * DAY_S)
    for at_s in (200, 900):
        swept(rig.restart() if restarts else rig, at_s)
    assert texts(rig) and rig.manager.reviews() and rig.manager.audio(item.id)
    assert not texts(swept(rig, DAY_S + 900)) and not rig.manager.reviews()


def test_deleting_destroys_the_call_and_says_who_and_why_unless_it_is_on_hold(rig):
    call = rig.call(pcm=b"patient!" * 4000)
    neighbour = rig.at(10).call(unit="Medic 2")
    rig.manager.act(actions.close, call.id, "A", "false")
    rig.manager.act(actions.set_hold, call.id, "Chief")
    with pytest.raises(RefusedError, match="on hold"):
        rig.manager.act(actions.remove, call.id, "Chief")
    rig.manager.act(actions.set_hold, call.id, "Chief", False)
    rig.manager.act(actions.remove, call.id, "Chief", "Court order")
    files = [rig.data_dir / name for name in ("incidents.db", "incidents.db-wal")]
    wait_until(lambda: not any(b"patient!" in each.read_bytes() for each in files))
    for _ in ("from memory", "from disk"):
        assert rig.manager.audio(call.transmission_id) is None and rig.manager.audio(neighbour.id)
        assert [each["unit"] for each in rig.manager.recent_transmissions()] == ["Medic 2"]
        rig.restart()
    (logged,) = rig.manager.access_log()
    assert (logged["action"], logged["by"], logged["detail"]) == ("deleted", "Chief", "Court order")


def test_deleting_destroys_whatever_else_quotes_the_call(rig):
    call = rig.call(utterance="utah, patient Zebedee")
    rig.resend(replace(call, id="near", codeword="mayday", tier="review"))
    rig.resend(replace(call, id="weak", codeword="code-blue", tier="ignored"))
    where = call.source, call.channel, call.started_at_s, call.utterance, call.transmission_id
    rig.manager.take(Heard(passed_over=(PassedOver("loop", "It looped.", *where),)))
    other = rig.call(unit="Medic 2", tier="review")
    assert rig.manager.wait_stored(60)
    rig.manager.act(actions.close, call.id, "A", "false")
    rig.manager.act(actions.remove, call.id, "Chief")
    for _ in ("from memory", "from disk"):
        assert [each["id"] for each in rig.manager.reviews()] == [other.id]
        assert "Zebedee" not in str([rig.manager.tuning(), rig.manager.passed_over()])
        rig.restart()


def test_only_closed_incidents_expire(rig):
    rig.configure("[incidents]\nkeep_incidents_days = 10")
    closed, still_open = rig.call(), rig.call(unit="Medic 2")
    rig.manager.act(actions.close, closed.id, "A", "real")
    held = rig.call(unit="Ladder 1")
    rig.manager.act(actions.close, held.id, "A", "real")
    rig.manager.act(actions.set_hold, held.id, "A")
    assert len(swept(rig, 9 * DAY_S).manager.incidents()) == 3
    left = {each["id"] for each in swept(rig, 11 * DAY_S).manager.incidents()}
    assert left == {still_open.id, held.id}
    with pytest.raises(NotFoundError):
        rig.manager.incident(closed.id)


@pytest.mark.parametrize("limit", ["keep_audio_hours = 2", "keep_audio_mb = 4"])
def test_the_file_stops_growing(rig, limit):
    rig.configure(f"[incidents]\n{limit}")
    pages = []
    for hour in range(1, 13):
        for _ in range(5):
            rig.say("routine", pcm=sound(1, 8))
        swept(rig, hour * 3600)
        pages.append(rig.manager.history.rows("PRAGMA page_count")[0][0])
    assert pages[-1] < 1.1 * pages[5]


def test_space_is_given_back_to_the_disk(rig):
    for _ in range(24):
        rig.say("routine", pcm=sound(1, 30))
    swept(rig, 2 * DAY_S).manager.close()
    assert (rig.data_dir / "incidents.db").stat().st_size < 10e6


def test_what_is_heard_while_the_clock_is_far_behind_survives_its_being_put_right(rig):
    rig.at(61).clock.step(-400 * 86_400)
    item = rig.at(122).call(tier="review")
    rig.clock.step(400 * 86_400)
    rig.at(600).at(700)
    assert [each["id"] for each in rig.restart().manager.reviews()] == [item.id]


def test_a_button_in_a_trial_keeps_its_open_microphone_until_it_can_be_judged(rig):
    rig.configure("trial_until = 2027-03-01")
    button = rig.call("emergency-button", radio_id="1")
    rig.at(10).say("put the knife down")
    routine = rig.at(100).say("back in service")
    assert rig.manager.wait_stored(60)
    rig.at(3 * 86_400).until(lambda: rig.manager.audio(routine.id) is None)
    assert rig.manager.audio(button.id)
