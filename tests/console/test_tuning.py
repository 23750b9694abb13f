"""Roles, the console's changes to codewords, and the log of them."""

import json
import re

import pytest

from spotter.api import try_text
from spotter.console.accounts import Accounts, hash_password
from spotter.console.tuning_calls import Calls, uses_in
from spotter.incidents import actions
from spotter.settings.config import Config
from spotter.settings.load import load_config
from tests.console.rig import PASSWORD, Rig

LOGIN = "[console]\nrequire_login = true\n"


def change(rig, status=200, path="/api/tuning", **body):
    answer = rig.http.post(path, json={"by": "Sam"} | body)
    assert answer.status_code == status, answer.text
    return answer.json()


def raised(rig, text):
    events = try_text(text, rig.config)
    return [(each["type"], each["codeword"]) for each in events if "codeword" in each]


def log(rig, **options):
    entries = rig.http.get("/api/settings/log", **options).json()
    return [(each["by"], each["where"], each["setting"], each["text"]) for each in entries]


def weakened(rig):
    return [
        (each["codeword"], each["how"], each["source"], (each["change"] or {}).get("by"))
        for each in rig.http.get("/api/settings").json()["weakened"]
    ]


def edit_config(rig, text):
    rig.config_path.write_text(text)
    rig.settings.take_config(load_config(rig.config_path))


@pytest.mark.slow
def test_each_role_does_its_own_work_and_an_account_with_no_role_does_everything(tmp_path):
    (folder := tmp_path / "data").mkdir()
    hashed = hash_password(PASSWORD)
    released = {
        "version": 1,
        "accounts": {name: {"password": hashed} for name in ("Old", "V", "D")},
    }
    (folder / "accounts.json").write_text(json.dumps(released))
    Accounts(folder).set_role("v", "Viewer")
    Accounts(folder).add("D", PASSWORD, "dispatcher")
    with Rig(tmp_path, LOGIN) as rig:
        url, tuned = f"/api/incidents/{rig.alert()}", {"codeword": "utah", "sensitivity": 0.0}
        for path, body, statuses in [
            (f"{url}/ack", {}, [403, 200, 200]),
            ("/api/incidents", {"drill": True}, [403, 200, 200]),
            (f"{url}/reopen", {}, [403, 200, 200]),
            (f"{url}/close", {"outcome": "false"}, [403, 200, 200]),
            (f"{url}/remove", {}, [403, 403, 200]),
            ("/api/tuning/trial", tuned, [403, 403, 200]),
            ("/api/tuning", tuned | {"by": "Someone else"}, [403, 403, 200]),
        ]:
            answers = [
                rig.http.post(path, json=body, auth=(n, PASSWORD)) for n in ("V", "D", "Old")
            ]
            assert [each.status_code for each in answers] == statuses, path
        newest, *older = log(rig, auth=("V", PASSWORD))
        assert newest == ("Old", "console", "codewords.utah.sensitivity", "Set to 0.0.")
        assert [each[1:] for each in older] == [
            ("command line", "account D", "From supervisor to dispatcher. New password."),
            ("command line", "account V", "From supervisor to viewer."),
        ]
        Accounts(folder).set_role("V", "dispatcher")
        assert rig.http.get("/api/state", auth=("V", PASSWORD)).json()["role"] == "dispatcher"


def test_changes_outlive_a_restart_until_the_config_is_edited(tmp_path):
    text = "[codewords.utah]\nsensitivity = 0.4\n"
    with Rig(tmp_path, text) as rig:
        assert change(rig, phrases=["Red Kite"])["codeword"] == "red-kite"
        change(rig, codeword="utah", sensitivity=0.8)
        assert rig.config_path.read_text() == text
    with Rig(tmp_path, text) as rig:
        assert raised(rig, "Engine 7, red kite") == [("alert", "red-kite")]
        assert rig.config.codewords["utah"].sensitivity == 0.8
        for written in (0.6, 0.4):
            edit_config(rig, f"[codewords.utah]\nsensitivity = {written}\n")
            assert rig.config.codewords["utah"].sensitivity == written
        assert raised(rig, "Engine 7, red kite") == [("alert", "red-kite")]
        change(rig, codeword="red-kite", remove=True)
        assert raised(rig, "Engine 7, red kite") == []


def test_an_exception_is_tried_on_past_traffic_before_it_is_saved(rig):
    false_id = rig.alert(utterance="Engine 7, Utah Lofts.", unit="Engine 7")
    real_id = rig.alert(utterance="Medic 2, Utah, lofts on the left.", unit="Medic 2")
    rig.alert(utterance="Utah Engine 9 has arrived.", unit="Engine 9")
    rig.hear(routine=True, utterance="Back in quarters.")
    for incident_id, outcome in ((false_id, "false"), (real_id, "real")):
        rig.manager.act(actions.close, incident_id, "A", outcome)
    asked = {"codeword": "utah", "add_exception": "Utah Lofts"}
    tried = change(rig, path="/api/tuning/trial", **asked)
    held = {each["id"]: (each["before"], each["after"], each["outcome"]) for each in tried["items"]}
    assert (tried["checked"], tried["complete"]) == (4, True)
    assert held[false_id] == ("alert", "review", "false")
    assert raised(rig, "Engine 7, Utah Lofts.") == [("alert", "utah")]

    assert (tried["calls_lost"], tried["can_save"]) == ([], True)

    change(rig, **asked)
    for each in rig.manager.incidents():  # the trial told the truth about every one
        expected = "review" if each["id"] in held else "alert"
        assert raised(rig, each["utterance"]) == [(expected, "utah")]
    change(rig, codeword="utah", remove_exception="Utah Lofts")
    assert raised(rig, "Engine 7, Utah Lofts.") == [("alert", "utah")]


def test_a_new_codeword_is_tried_on_past_traffic_and_on_a_sentence(rig):
    rig.hear(routine=True, utterance="Engine 7, blue heron.")
    rig.hear(routine=True, utterance="Back in quarters.")
    asked = {"phrases": ["blue heron"], "sentence": "Medic 2, blue heron"}
    tried = change(rig, path="/api/tuning/trial", **asked)
    assert [(each["utterance"], each["after"]) for each in tried["items"]] == [
        ("Engine 7, blue heron.", "alert")
    ]
    assert (tried["sentence"]["after"], log(rig), rig.manager.active()) == ("alert", [], [])


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ({"codeword": "utah", "add_exception": "UTAH!"}, 400),
        ({"codeword": "utah", "add_exception": "Main Street"}, 400),
        ({"codeword": "utah", "remove": True}, 400),
        ({"phrases": ["code BLUE"]}, 409),
        ({"phrases": ["..."]}, 400),
        ({"phrases": ["x" * 61]}, 400),
        ({"phrases": [f"word {n}" for n in range(21)]}, 400),
        ({"phrases": "one"}, 400),
        ({"codeword": "utah", "add_exception": "uh, Utah"}, 400),
        ({"codeword": "utah", "sensitivity": 0.6, "agency": "Nowhere"}, 400),
        ({}, 404),
    ],
)
def test_a_change_that_makes_no_sense_is_refused(rig, body, status):
    error = change(rig, status, **body)["error"]
    assert error.endswith(".") and not re.search("Value error|Input should|validation", error)
    assert log(rig) == []


def test_whatever_weakens_a_codeword_is_shown_until_it_is_put_back(rig):
    change(rig, codeword="utah", enabled=False)
    change(rig, codeword="mayday", sensitivity=0.1)
    assert weakened(rig) == [
        ("utah", "off", None, "Sam"),
        ("mayday", "turned down to 0.1", None, "Sam"),
    ]
    change(rig, codeword="utah", enabled=True)
    change(rig, codeword="mayday", sensitivity=0.5)
    assert weakened(rig) == []

    quiet = '[codewords.code-blue]\nseverity = "advisory"\n'
    edit_config(rig, quiet + '[upload]\nname = "county"\nkey = "k"\nsensitivity = 0.0')
    assert ("code-blue", "set to sound no alarm", None, None) in weakened(rig)
    assert ("utah", "turned down to 0", "county", None) in weakened(rig)


def test_edits_to_the_config_are_logged_even_while_stopped_and_secrets_are_not(tmp_path):
    with Rig(tmp_path, '[upload]\nkey = "first-secret"') as rig:
        change(rig, codeword="utah", sensitivity=0.7)
        assert len(log(rig)) == 1
    edited = "sensitivity = 0.3\n" + rig.config_path.read_text().replace("first", "second")
    with Rig(tmp_path, edited) as rig:
        assert set(log(rig)[:-1]) == {
            (None, "config file", "sensitivity", "Set to 0.3."),
            (None, "config file", "upload.key", "Changed."),
        }
    assert not any(b"-secret" in path.read_bytes() for path in rig.data_dir.glob("*.json*"))


def test_damaged_changes_are_a_trouble_and_are_never_written_over(tmp_path):
    (tmp_path / "data").mkdir()
    (path := tmp_path / "data" / "tuning.json").write_text('{"version": 1, "codew')
    with Rig(tmp_path) as rig:
        assert "damaged" in rig.troubles()["config", "tuning"]
        assert "damaged" in change(rig, 409, codeword="utah", sensitivity=0.9)["error"]
        assert path.read_text().endswith("codew")
        path.unlink()
        rig.settings.retry_overrides()
        assert ("config", "tuning") not in rig.troubles()


@pytest.mark.parametrize(
    ("codeword", "exception", "call"),
    [
        ("code-blue", "is Code Blue", "Engine 7 is Code Blue"),
        ("code-blue", "we're code blue", "Engine 7, we're code blue"),
        ("code-blue", "hospital code blue", "Engine 7, hospital code blue"),
        ("code-blue", "code blue at the clinic", "Engine 7, code blue at the clinic"),
        ("mayday", "squawking Mayday", "Engine 7, squawking Mayday"),
        ("utah", "Dispatch Utah", "Engine 7, Dispatch Utah"),
        ("utah", "four Utah", "Engine four Utah"),
        ("utah", "Utah Quint", "Utah Quint 7"),
        ("utah", "Utah Marlin", "Utah Marlin 2"),
        ("utah", "Harbourside Utah", "Engine 7, Harbourside Utah"),
        ("mayday", "Mayday Command", "Engine 7, Mayday Command"),
        ("mayday", "mayday mayday", "Engine 7, mayday mayday"),
        ("shots-fired", "shots were fired", "Engine 7, shots were fired"),
    ],
)
def test_an_exception_that_a_call_could_hold_is_refused(tmp_path, codeword, exception, call):
    site = Config(roster=("Marlin 2",), dispatch_names=("Harbourside",))
    known = {each.id: each for each in site.codewords_for()}
    assert Calls(site).held_back_by(exception, known[codeword]) == call
    excepted = Config(roster=site.roster, codewords={codeword: {"exceptions": [exception]}})
    assert "alert" not in [each["type"] for each in try_text(call, excepted)]


def test_no_run_of_words_from_any_form_of_call_is_proposed():
    site = Config(roster=("Marlin 2", "LF3"), dispatch_names=("Harbourside",))
    calls = Calls(site)
    for codeword in site.spoken_alarms():
        for text in list(calls.plain(codeword))[::3]:
            assert not calls.exception_for(text, uses_in(text, codeword)[0], codeword), text


def test_the_console_proposes_only_what_it_will_save_and_what_holds_back_no_call(rig):
    def propose(status, codeword, sentence, words):
        span = [sentence.index(words), sentence.index(words) + len(words)]
        asked = {"codeword": codeword, "sentence": sentence, "span": span}
        return change(rig, status, "/api/tuning/trial", **asked)

    tried = propose(200, "code-blue", "Medic 23, our patient is code blue", "code blue")
    assert (tried["exception"], tried["calls_lost"]) == ("patient is code blue", [])
    change(rig, codeword="code-blue", add_exception=tried["exception"])
    assert raised(rig, "Medic 11 is code blue") == [("alert", "code-blue")]
    assert raised(rig, "Medic 4, the patient is code blue") == [("review", "code-blue")]

    refused = propose(409, "shots-fired", "Engine 7, shots were fired", "shots were fired")
    assert "No exception fits" in refused["error"]
    change(rig, codeword="shots-fired", add_exception="shots were fired yesterday")
    assert "Utah Medic 7" in change(rig, 409, codeword="utah", add_exception="Utah Medic")["error"]
    assert weakened(rig) == []

    rig.manager.act(actions.close, rig.alert(utterance="Medic 2, Utah, park lot."), "A", "real")
    propose(409, "utah", "Engine 7, Utah Park.", "Utah")


def test_what_the_last_release_stored_opens_whole_and_a_wide_exception_is_warned_of(tmp_path):
    stored = {
        "code-blue": {"keys": {}, "in_config": {}, "exceptions": ["is Code Blue"]},
        "utah": {
            "keys": {"sensitivity": 0.7},
            "in_config": {"sensitivity": None},
            "exceptions": [],
        },
        "kite": {"keys": {"phrases": ["kite"]}, "in_config": {"phrases": None}, "exceptions": []},
    }
    (tmp_path / "data").mkdir()
    (tmp_path / "data/tuning.json").write_text(json.dumps({"version": 1, "codewords": stored}))
    with Rig(tmp_path) as rig:
        known = {each.id: each for each in rig.config.codewords_for()}
        assert (known["utah"].sensitivity, known["kite"].phrases) == (0.7, ("kite",))
        assert weakened(rig) == [
            ("code-blue", 'held back in any call with "is Code Blue"', None, None)
        ]


AGENCIES = """
profiles = ["unified-fire"]
[upload]
name = "county"
key = "k"
sensitivity = 0.3
[agencies.North]
channels = ["north"]
codewords.utah = { sensitivity = 0.9 }
codewords.kestrel = { phrases = ["kestrel"] }
[agencies.South]
channels = ["south"]
"""


def test_each_past_item_is_judged_by_the_sensitivity_of_its_own_source_and_agency(tmp_path):
    with Rig(tmp_path, AGENCIES) as rig:
        for agency, channel in (("North", "north"), ("South", "south"), ("South", "county/7")):
            rig.hear(tier="review", alerts_from=0.4, agency=agency, channel=channel)
        items = rig.http.get("/api/tuning?codeword=utah").json()["items"]
        assert {e["source"]: (e["sensitivity"], e["sensitivity_range"]) for e in items} == {
            "north": (0.9, [0.9, 0.9]),
            "south": (0.5, [0.0, 1.0]),
            "county/7": (0.3, [0.0, 1.0]),
        }
        utah = rig.http.get("/api/settings").json()["codewords"][0]
        assert utah["outranked_by"] == ["North"]
        assert {"agency": "South", "source": "county", "sensitivity": 0.3} in utah["places"]


def test_an_agency_tunes_and_sees_its_own_codewords_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("spotter.console.accounts._SCRYPT_COST", (2, 1, 1))
    for name, agency in (("N", "North"), ("S", "South"), ("chief", None)):
        Accounts(tmp_path / "data").add(name, PASSWORD, "supervisor", agency)

    def words_of(rig, agency):
        return {each.id: each for each in rig.config.for_agency(agency).codewords_for()}

    with Rig(tmp_path, AGENCIES + LOGIN) as rig:
        rig.hear(routine=True, agency="North", channel="north", utterance="Engine 7, red kite.")
        rig.http.auth = ("chief", PASSWORD)
        change(rig, codeword="utah", add_exception="Utah Street")
        change(rig, codeword="kestrel", sensitivity=0.6)
        rig.http.auth = ("N", PASSWORD)
        change(rig, codeword="mayday", enabled=False)
        rig.http.auth = ("S", PASSWORD)
        change(rig, 403, codeword="utah", enabled=False, agency="North")
        change(rig, 404, codeword="kestrel", enabled=False)
        assert change(rig, path="/api/tuning/trial", phrases=["red kite"])["checked"] == 0
        change(rig, phrases=["red kite"])
        change(rig, codeword="utah", sensitivity=0.6, add_exception="Utah Lofts")
        seen = [rig.http.get(f"/api/{path}").text for path in ("settings", "settings/log")]
        assert not re.search("North|kestrel", "".join(seen))
        assert (weakened(rig), {by for by, *_ in log(rig)}) == ([], {"S", "chief"})
    with Rig(tmp_path, AGENCIES + LOGIN) as rig:
        north, south = words_of(rig, "North"), words_of(rig, "South")
        assert (north.keys() - south, south.keys() - north) == ({"kestrel"}, {"mayday", "red-kite"})
        assert (north["kestrel"].sensitivity, south["utah"].sensitivity) == (0.6, 0.6)
        assert north["utah"].exceptions == ("Utah Street",)
        assert south["utah"].exceptions == ("Utah Street", "Utah Lofts")
        rig.http.auth = ("chief", PASSWORD)
        assert weakened(rig) == [("mayday", "off", None, "N")]
