import json
import re

import pytest

from spotter.core.errors import UsageError
from spotter.incidents import actions
from spotter.incidents.procedures import Checklist
from spotter.settings.config import Config, builtin_codewords, builtin_profiles
from spotter.settings.load import load_config
from spotter.settings.procedures import Procedure, general_procedures
from spotter.spotting.channel import try_text
from spotter.spotting.rules import Rules
from tests.support import finding

ADVISORY = {"tier": "notice", "severity": "advisory"}


def under(rig, profile, codeword, **how):
    rig.configure(f'profiles = ["{profile}"]' if profile else "profiles = []")
    return rig.call(codeword, **how)


def test_each_profile_describes_each_of_its_codewords():
    for profile in builtin_profiles().values():
        assert set(profile.codewords) <= set(profile.procedures) <= set(builtin_codewords())
        for codeword in profile.codewords.values():
            assert {"severity", "meaning"} <= codeword.model_fields_set


# For every procedure of an alert: the seconds at which reminders come if nobody does anything,
# and the steps and branches that prevent them all.
TIMELINES = {
    ("unified-fire", "utah"): ([60], ["police"]),
    ("unified-fire", "threat"): ([60], ["police"]),
    ("unified-fire", "crew-threatened"): ([60], ["police"]),
    ("halifax", "crew-threatened"): ([60], ["police"]),
    (None, "crew-trapped"): ([10], ["answered"]),
    ("unified-fire", "mayday"): ([10], ["answered"]),
    ("unified-fire", "active-shooter"): ([], ["police"]),
    ("unified-fire", "shots-fired"): ([60], ["police"]),
    ("unified-fire", "emergency-button"): ([30], ["?fire", "mayday"]),
    ("fauquier", "signal-1"): ([60], ["reply", "police"]),
    ("solano", "code-3-cover"): ([10, 45], ["check", "?no-answer", "police"]),
    ("norcom", "code-blue"): ([30], ["police"]),
    ("norcom", "firefighter-needs-help"): ([30], ["police"]),
    ("norcom", "shots-fired"): ([30], ["police"]),
    ("norcom", "mayday"): ([10, 30], ["?answered", "alarm"]),
    ("norcom", "abandon"): ([20], ["tones"]),
    ("norcom", "emergency-traffic"): ([15], ["heard"]),
    ("norcom", "emergency-button"): ([20], ["contact", "?false"]),
    ("norcom", "police-backup"): ([60], ["police"]),
    ("halifax", "active-shooter"): ([60], ["police"]),
    ("halifax", "shots-fired"): ([60], ["police"]),
    ("halifax", "hostile-incident"): ([60], ["police"]),
    ("halifax", "rapid-police-response"): ([60], ["police"]),
    ("halifax", "emergency-traffic"): ([], ["?hostile", "police"]),
    (None, "red-kite"): ([60], ["help"]),
    (None, "mayday"): ([10], ["answered"]),
    (None, "emergency-traffic"): ([15], ["heard"]),
    (None, "abandon"): ([20], ["announce"]),
    (None, "shots-fired"): ([60], ["police"]),
    (None, "active-shooter"): ([60], ["police"]),
    (None, "threat"): ([60], ["police"]),
    (None, "emergency-button"): ([45], ["check", "?safe"]),
    (None, "drill"): ([], ["1"]),
}
ADVICE = {
    ("norcom", "priority-traffic"): "Hold routine traffic",
    ("norcom", "withdraw"): "Do not sound the abandonment tones",
    ("norcom", "evacuation"): "Sheriff's Office",
    ("norcom", "police-request"): "priority 3",
    ("norcom", "not-clear-to-copy"): "Wait until Engine 7",
    ("norcom", "abandon-tones"): "heard on fire-main",
    (None, "road-closed"): "For your awareness",
}


def test_no_procedure_lacks_a_timeline():
    bundled = {
        (name, word) for name, each in builtin_profiles().items() for word in each.procedures
    }
    bundled |= {(None, word) for word in general_procedures() if not word.startswith("any-")}
    assert bundled <= {*TIMELINES, *ADVICE}


@pytest.mark.parametrize(("profile", "codeword"), TIMELINES)
def test_reminders_come_on_time_unless_the_work_is_done(rig, profile, codeword):
    due_s, work = TIMELINES[profile, codeword]
    neglected = under(rig, profile, codeword)
    handled = under(rig, profile, codeword, unit="Medic 2")
    for part in work:
        (rig.choose if part.startswith("?") else rig.do)(handled, part.lstrip("?"))
    for count, at_s in enumerate(due_s):
        assert len(rig.at(at_s - 1).timers) == count
        assert len(rig.at(at_s).timers) == count + 1
    assert [event["id"] for event in rig.at(7200).changes("timer")] == [neglected.id] * len(due_s)
    assert "{unit}" not in json.dumps(rig.manager.active())


@pytest.mark.parametrize(("profile", "codeword"), ADVICE)
def test_a_notice_carries_advice_and_never_nags(rig, profile, codeword):
    under(rig, profile, codeword, **ADVISORY)
    (notice,) = rig.at(3600).manager.notices()
    assert ADVICE[profile, codeword] in json.dumps(notice["procedures"])
    assert rig.of("update") == rig.of("alert") == []


def test_utah_tells_police_chief_and_supervisor(rig):
    steps = rig.steps(under(rig, "unified-fire", "utah"))
    assert all(who in steps for who in ("Police Dispatch", "Battalion Chief", "supervisor"))


def test_signal_1_has_the_set_reply_six_steps_and_four_parts(rig):
    procedure = rig.procedure(under(rig, "fauquier", "signal-1", unit="Engine 1"))
    assert procedure["say"] == ["Fauquier copies Signal 1 from Engine 1."]
    assert "confirm or deny" in procedure["do_not"][0]
    assert "Engine 1 stays on its original channel" in procedure["steps"][3]["text"]
    assert (len(procedure["steps"]), len(procedure["reference"][0]["lines"])) == (6, 4)


def test_code_3_cover_silence_check_police_and_whether_the_unit_has_spoken(rig):
    call = under(rig, "solano", "code-3-cover")
    assert [timer["remaining_s"] for timer in rig.at(4).procedure(call)["timers"]] == [6, None, 41]
    rig.at(5).say("Medic 2 available", "Medic 2")
    rig.at(7).call("code-3-cover", relayed=True)
    assert "status check on Engine 7" in rig.at(10).timers[0]
    rig.at(12).do(call, "check")
    assert rig.restart().at(21).timers == []
    assert "request law enforcement" in rig.at(22).timers[0]
    assert rig.manager.incident(call.id)["unit_spoke"] is None
    rig.at(30).say("Engine 7, we're fine", "Engine 7")
    assert rig.changes("unit-spoke")[0]["unit_spoke"]["text"] == "Engine 7, we're fine"
    assert len(rig.at(45).timers) == 2  # only the dispatcher can say that it was an error


@pytest.mark.parametrize(
    ("profile", "codeword", "answers", "step", "words"),
    [
        ("solano", "code-3-cover", ["no-answer"], "police", "request law enforcement"),
        ("solano", "code-3-cover", ["more"], "police", "request law enforcement"),
        ("unified-fire", "emergency-button", ["other", "no-answer"], "police-unanswered", "police"),
        ("norcom", "mayday", ["missed"], "relay", "repeat the Mayday"),
        ("norcom", "emergency-button", ["unconfirmed"], "warn", "Tell Command"),
        (None, "emergency-button", ["danger"], "help", "Send help"),
    ],
)
def test_a_bad_answer_brings_the_prompt_forward(rig, profile, codeword, answers, step, words):
    def due():
        return [each["text"] for each in rig.procedure(call)["timers"] if each["state"] == "due"]

    call = under(rig, profile, codeword)
    for answer in answers:
        rig.choose(call, answer)
    assert words in rig.at(1).timers[0]
    assert due() == rig.timers
    assert rig.restart().procedure(call)["next"] == f"1.{step}"
    rig.do(call, step)
    assert due() == []


def test_the_next_step_follows_ticks_and_answers(rig):
    call = under(rig, "solano", "code-3-cover")
    procedure = rig.procedure(call)
    assert (procedure["next"], procedure["questions"][0]["after_step"]) == ("1.silence", "1.check")
    rig.choose(call, "error")
    rig.do(call, "3")
    assert rig.procedure(call)["next"] == "1.resolved"
    call = under(rig, "norcom", "code-blue")
    rig.choose(call, "ours")
    assert rig.procedure(call)["next"] == "1.police"  # saying whose area it is sends nobody


def test_an_answer_to_the_status_check_ends_the_asking_and_an_error_needs_no_police(rig):
    call = under(rig, "solano", "code-3-cover")
    rig.choose(call, "no-answer")
    assert (rig.procedure(call)["say"], rig.procedure(call)["next"]) == ([], "1.police")
    rig.choose(call, "error")
    assert "Request law enforcement" not in rig.steps(call)
    rig.choose(call, "more")
    rig.do(call, "police")
    rig.choose(call, "error")
    assert "Request law enforcement" in rig.steps(call)  # what was done stays on the record


@pytest.mark.parametrize(
    ("profile", "codeword", "answers", "words"),
    [
        ("norcom", "code-blue", [], ["lights and sirens", "surrounding PSAPs", "Reopen"]),
        ("norcom", "firefighter-needs-help", [], ["lights and sirens", "surrounding PSAPs"]),
        ("norcom", "police-backup", [], ["lights and sirens"]),
        ("halifax", "emergency-traffic", ["hostile", "level-2"], ["vests", "box alarm"]),
        ("unified-fire", "emergency-button", ["threat"], ["others as necessary or requested"]),
        ("unified-fire", "emergency-button", ["other", "no-answer"], ["others as necessary"]),
    ],
)
def test_steps_keep_what_their_source_requires(rig, profile, codeword, answers, words):
    call = under(rig, profile, codeword)
    for answer in answers:
        rig.choose(call, answer)
    assert [each for each in words if each not in rig.steps(call)] == []


def bases(procedure):
    keys = ("say_lines", "do_not_lines", "steps", "questions", "timers", "reference")
    found = [line["basis"] for key in keys for line in procedure[key]]
    found += [step["say_basis"] for step in procedure["steps"] if step["say"]]
    return found + [procedure["summary_basis"]] * bool(procedure["summary"])


@pytest.mark.parametrize(("profile", "codeword"), TIMELINES)
def test_every_line_cites_its_section_or_is_marked_as_ours(rig, profile, codeword):
    procedure = rig.procedure(under(rig, profile, codeword))
    assert bool(procedure["document"]) == bool(profile)
    for basis in bases(procedure):
        is_cited = profile and basis["kind"] == "agency" and re.match("\u00a7 \\w", basis["mark"])
        assert is_cited or basis == {"kind": "suggestion", "mark": "spotter's suggestion"}
    # No other document sets any wording, or any time but the incident clock's.
    wording = [each["basis"] for each in procedure["say_lines"]]
    wording += [each["say_basis"] for each in procedure["steps"] if each["say"]]
    assert all((each["kind"] == "agency") == (profile == "fauquier") for each in wording)
    assert all(
        (each["basis"]["kind"] == "agency") == each["repeats"] for each in procedure["timers"]
    )


def test_stage_directions_stay_out_of_the_words_to_say(rig):
    procedure = rig.procedure(under(rig, "solano", "code-3-cover"))
    assert procedure["say"] == ["Engine 7, status check."]
    assert procedure["say_lines"][0]["cue"] == "After the silence"


def test_a_procedure_stored_without_citations_claims_none():
    stored = {
        "agency": "NORCOM",
        "summary": "A",
        "say": ["B"],
        "steps": [{"text": "C", "say": "D"}],
    }
    view = Checklist(1, Procedure.model_validate(stored), {}, finding()).as_json(0)
    assert [each["kind"] for each in bases(view)] == ["unrecorded"] * 4


def test_an_override_changes_what_it_names_and_no_more(rig):
    before = rig.procedure(under(rig, "fauquier", "signal-1", unit="Medic 2"))
    rig.configure('profiles = ["fauquier"]\nprocedures.signal-1.say = ["County copies."]')
    after = rig.procedure(rig.call("signal-1", channel="other", unit="Medic 3"))
    after = json.loads(
        json.dumps(after).replace("Medic 3", "Medic 2").replace("other:", "fire-main:")
    )
    assert after["say_lines"] == [
        {"text": "County copies.", "cue": None, "basis": {"kind": "site", "mark": "this site"}}
    ]
    before["steps"][0] |= {"say": None, "say_basis": None}  # the old words are offered nowhere
    assert {key for key in before if before[key] != after[key]} == {"say", "say_lines"}


def test_an_override_may_refer_to_the_agencys_steps(rig):
    rig.configure(
        'procedures.utah.timers = [{ after_s = 5, stops_on = ["chief"], text = "Chief?" }]'
    )
    rig.call()
    rig.do(rig.call(unit="Medic 2"), "chief")
    assert rig.at(600).timers == ["Chief?"]


@pytest.mark.parametrize(("more", "cautions"), [("", 3), ("replace = true", 0)])
def test_new_steps_leave_no_reminder_that_nothing_can_stop(rig, more, cautions):
    rig.configure(f'[procedures.code-3-cover]\nsteps = ["Ring security"]\n{more}')
    procedure = rig.procedure(rig.call("code-3-cover"))
    assert (procedure["timers"], procedure["questions"]) == ([], [])
    assert (procedure["agency"], len(procedure["do_not"])) == ("This site", cautions)


@pytest.mark.parametrize("profile", builtin_profiles())
def test_the_calls_of_every_fire_service_are_in_every_profile(profile):
    common = {"mayday", "emergency-traffic", "abandon", "shots-fired", "active-shooter"}
    assert common <= {each.id for each in Config(profiles=[profile]).codewords_for()}
    assert not common & {each.id for each in Config(profiles=[]).codewords_for()}


@pytest.mark.parametrize(
    ("profile", "text", "codeword"),
    [
        ("halifax", "Engine 2, we have a hostage situation", "hostile-incident"),
        ("halifax", "Fire Alarm, this is a violent incident", "hostile-incident"),
        ("unified-fire", "Medic 6, we are being held hostage", "crew-threatened"),
        ("norcom", "All units from Command, evacuate the building now", "emergency-traffic"),
        ("norcom", "Engine 66 requesting police backup", "police-backup"),
    ],
)
def test_an_agencys_own_words_sound(profile, text, codeword):
    findings = try_text(Rules(Config(profiles=[profile])), text).findings
    assert [each.codeword for each in findings if each.tier == "alert"] == [codeword]


def test_a_missed_mayday_is_relayed_and_stays_timed(rig):
    call = under(rig, "norcom", "mayday")
    assert "Repeat the Mayday" not in rig.steps(call)
    rig.at(8).choose(call, "missed")
    assert "Repeat the Mayday" in rig.steps(call)
    assert len(rig.at(29).timers) == 1
    assert "Keep calling Command" in rig.at(30).timers[1]


def test_the_incident_clock_counts_from_the_first_arrival(rig):
    call = under(rig, "norcom", "mayday")
    rig.choose(call, "answered")
    rig.at(60).do(call, "clock", ago_s=14 * 60)
    assert rig.at(419).timers == []
    assert rig.at(420).timers == ["Tell Command: the incident clock is at 20 minutes."]
    rig.restart(down_s=100)
    assert rig.at(1019).timers == []
    assert rig.at(1020).timers == ["Tell Command: the incident clock is at 30 minutes."]
    rig.do(call, "clock-off")
    assert len(rig.at(9000).timers) == 1


def test_an_unanswered_orange_button_becomes_a_threat(rig):
    call = under(rig, "unified-fire", "emergency-button")
    rig.choose(call, "fire")
    assert "Mayday" in rig.steps(call)
    rig.at(31).choose(call, "other")
    assert "Mayday" not in rig.steps(call)
    rig.at(35).do(call, "check")
    assert rig.at(49).timers == []
    assert "treat it as a threat" in rig.at(50).timers[0]
    assert "expedite" not in rig.steps(call)
    rig.choose(call, "no-answer")
    assert "expedite law enforcement to Engine 7" in rig.steps(call)


def test_a_codeword_on_the_open_microphone_chooses_the_threat_branch(rig):
    call = under(rig, "unified-fire", "emergency-button")
    rig.at(5).call("utah")
    assert "expedite law enforcement" in rig.steps(call)
    assert rig.at(40).timers == []


def test_halifax_levels_and_questions(rig):
    call = under(rig, "halifax", "active-shooter")
    assert len(rig.procedure(call)["reference"][0]["lines"]) == 5
    for level, box_alarm, task_force in ((1, False, False), (2, True, False), (3, True, True)):
        rig.choose(call, f"level-{level}")
        steps = rig.steps(call)
        assert ("box alarm" in steps, "task force" in steps) == (box_alarm, task_force)


def test_several_agencies_are_each_named_and_ticked_apart(rig):
    call = rig.call("emergency-button", None)
    rig.manager.act(actions.set_step, call.id, "A", "2.listen")
    procedures = rig.manager.incident(call.id)["procedures"]
    assert [(each["agency"], each["steps"][0]["done"]) for each in procedures] == [
        ("NORCOM", False),
        ("Unified Fire Authority", True),
    ]
    assert rig.at(20).timers[0].startswith("NORCOM: ")
    assert procedures[0]["say"][0].startswith("[unit calling]")


def test_a_sites_own_procedure_replaces_the_agencys_for_new_incidents(rig):
    earlier = rig.call(unit="Medic 2")
    rig.configure("""
        [procedures.utah]
        steps = ["Ring security", { id = "lock", text = "Lock the gate for {unit}" }]
        timers = [{ after_s = 5, starts_on = "lock", text = "Unlock it" }]
    """)
    call = rig.call(unit="{channel}")
    assert rig.steps(call) == "Ring security | Lock the gate for {channel}"
    assert rig.procedure(earlier)["agency"] == "Unified Fire Authority"
    rig.do(call, "lock")
    assert rig.at(5).timers == ["Unlock it"]
    rig.do(call, "lock", done=False)
    rig.at(10).do(call, "lock")
    assert rig.at(15).timers == ["Unlock it"] * 2


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        ('steps = ["Call {unti}"]', 'Did you mean "unit"'),
        ('stepz = ["Call"]', 'Did you mean "steps"'),
        ('steps = [{ text = "Call", when = "fire" }]', 'no branch with id = "fire"'),
        ('steps = ["A"]\ntimers = [{ text = "B", after_s = 5, stops_on = ["x"] }]', 'id = "x"'),
        ('steps = [{ id = "a", text = "A" }, { id = "a", text = "B" }]', "used twice"),
        ("", "needs some steps"),
    ],
)
def test_a_mistake_in_a_procedure_is_named(tmp_path, table, advice):
    (tmp_path / "site.toml").write_text(f"[procedures.utah]\n{table}")
    with pytest.raises(UsageError, match=advice):
        load_config(tmp_path / "site.toml")


@pytest.mark.parametrize("channel", ["county", "county/Fire Disp (101)", "upload/Tac (102)"])
def test_a_manual_alert_gets_the_procedure_of_its_channels_agency(rig, channel):
    rig.configure(
        'profiles = ["norcom"]\n'
        'sources = [{ name = "county", udp = 9000, profiles = ["unified-fire"] }]\n'
        'upload = { key = "k", profiles = ["unified-fire"] }'
    )
    raised = rig.manager.raise_manual("A", "mayday", "Engine 7", channel)
    (procedure,) = rig.manager.incident(raised["id"])["procedures"]
    assert procedure["agency"] == rig.config.profiles_for("county")[0].agency
