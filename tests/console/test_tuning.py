"""Roles, the console's changes to codewords, and the log of them."""

import json

import pytest

from spotter.api import try_text
from spotter.console.accounts import Accounts, hash_password
from spotter.incidents import actions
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
    rig.config_path.chmod(0o644)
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


def test_with_a_read_only_config_changes_outlive_a_restart_until_the_config_is_edited(tmp_path):
    text = "[codewords.utah]\nsensitivity = 0.4\n"
    with Rig(tmp_path, text) as rig:
        rig.config_path.chmod(0o444)
        assert change(rig, phrases=["Red Kite"])["codeword"] == "red-kite"
        change(rig, codeword="utah", sensitivity=0.8)
        assert rig.config_path.read_text() == text
        rig.config_path.chmod(0o644)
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

    careless = change(rig, path="/api/tuning/trial", codeword="utah", add_exception="Utah Medic")
    assert (tried["calls_lost"], careless["calls_lost"][0].lower()) == ([], "utah medic 7")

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
        ({}, 404),
    ],
)
def test_a_change_that_makes_no_sense_is_refused(rig, body, status):
    assert change(rig, status, **body)["error"]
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
        rig.settings.take_config(load_config(rig.config_path))  # its own copy is no second change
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
