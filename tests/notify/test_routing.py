import pytest

from spotter.core.clock import iso_time
from spotter.core.errors import UsageError
from spotter.notify import queue
from spotter.notify.notification import body, title
from spotter.notify.notifier import check_destinations
from spotter.notify.store import forget_pages
from spotter.settings.load import load_config
from spotter.settings.notify import NotifySettings
from tests.notify.rig import SECRET, alert, fault, update

URL = "json://127.0.0.1:9/hook"
NOW_S = 1_800_000_000
NOTICE = alert(type="notice", codeword="evacuation", severity="advisory")
MANUAL = {"origin": "manual", "source": "console", "utterance": "Phoned in by a neighbour"}
DEAF, HEARING = fault(deaf=True), fault("recovered", deaf=True)


@pytest.mark.parametrize(
    ("keys", "event", "sent"),
    [
        ({}, alert(), True),
        ({"codewords": ["code-*", "UTAH"]}, alert(), True),
        ({"codewords": ["code-*"]}, alert(), False),
        ({"severities": ["urgent"]}, alert(), False),
        ({"channels": ["Fire-*"]}, alert(), True),
        ({"channels": ["ems*"]}, alert(), False),
        ({"channels": ["ems*"]}, alert(other_channels=["EMS 2"]), True),
        ({"channels": ["ems*"]}, alert(heard_on=["fire-main", "ems"]), True),
        ({"channels": ["ems*"]}, alert(**MANUAL), True),
        ({"channels": ["ems*"]}, alert(source="console"), False),
        ({"channels": ["Fire [North]"]}, alert(source="Fire [North]"), True),
        ({"codewords": ["utah"], "channels": ["ems"]}, alert(), False),
        ({"agencies": ["north"]}, alert(agency="North"), True),
        ({"agencies": ["north"]}, alert(agency="South"), False),
        ({"agencies": ["north"]}, alert(agency="South", **MANUAL), False),
        ({"agencies": ["north"], "channels": ["north*"]}, alert(agency=None), True),
        ({}, NOTICE, False),
        ({"severities": ["advisory"]}, NOTICE, True),
        ({"codewords": ["evacuation"]}, NOTICE, True),
        ({}, alert(drill=True), True),
        ({"drills": False}, alert(drill=True), False),
        ({}, alert(paused=True), False),
        ({}, fault(), False),
        ({}, DEAF, True),
        ({"escalation": 2, "channels": ["ems"]}, DEAF, True),
        ({"severities": ["advisory"]}, DEAF, False),
        ({"trouble": False}, DEAF, False),
        ({"trouble": True}, fault(), True),
        ({"trouble": True}, fault("recovered"), False),
        ({"trouble": True, "alerts": False}, alert(), False),
    ],
)
def test_routes(pages, keys, event, sent):
    assert bool(pages(keys, {"name": "log"})(event, then_s=5).told()) == sent


def test_a_closed_alerts_words_and_location_are_not_kept(pages, tmp_path):
    said = {"utterance": "patient zebedee", "location": "zebedee house"}
    said |= {"later_calls": [said], "first_utterance": "utah"}
    told = pages({})(alert(), update(**said), update(state="closed", **said))
    assert told.told() == ["alert", "repeat", "closed"]
    told.notifier.stop()
    assert not any(b"zebedee" in path.read_bytes() for path in tmp_path.iterdir())


FIRE, EMS = ({"name": name, "channels": [name]} for name in ("fire", "ems"))
CHIEF = {"name": "chief", "escalation": 1}
NORTH, SOUTH = ({"name": name, "agencies": [name]} for name in ("north", "south"))
NO_EMERGENCIES = [
    {"name": "it", "alerts": False, "trouble": True},
    {"name": "clerk", "severities": ["urgent"]},
]


@pytest.mark.parametrize(
    ("tables", "call", "at_once", "at_level_1"),
    [
        ([FIRE, EMS, *NO_EMERGENCIES], {}, "fire ems", ""),
        ([FIRE, EMS], {"severity": "urgent"}, "", ""),
        ([FIRE, CHIEF], {}, "fire", "chief"),
        ([FIRE, CHIEF | {"channels": ["fire"]}], {}, "fire", "chief"),
        ([CHIEF], {}, "", "chief"),
        ([FIRE, {"name": "log", "drills": False}], {"drill": True}, "", ""),
        ([NORTH, SOUTH], {}, "north south", ""),
        ([NORTH | {"codewords": ["mayday"]}, SOUTH], {"agency": "north"}, "north", ""),
        ([NORTH | {"escalation": 1}, SOUTH], {"agency": "north"}, "", "north"),
        ([FIRE, SOUTH], {"agency": "north"}, "fire", ""),
        ([SOUTH, *NO_EMERGENCIES], {"agency": "north"}, "south", ""),
    ],
)
def test_an_emergency_always_has_someone_to_go_to(pages, tables, call, at_once, at_level_1):
    site = pages(*tables)(alert(source="mutual aid", **call))
    assert site.paged == set(at_once.split())
    site(update(source="mutual aid", escalation=1, **call))
    assert site.paged == {*at_once.split(), *at_level_1.split()}


def test_a_call_that_fits_no_route_says_why_it_came(pages):
    site = pages(FIRE)(alert(source="mutual aid"), alert("a2", source="fire"))
    assert ["no route fits" in body(each, NOW_S) for each in site.sent["fire"]] == [True, False]
    assert site.record[0] == ("a1", "fire", True, "the alert (no route fits this call)")


@pytest.mark.parametrize("state", ["open", "acknowledged"])
@pytest.mark.parametrize("news", [{"heard_on": ["fire", "ems"]}, {"other_channels": ["EMS"]}])
def test_a_route_that_comes_to_fit_is_told_then(pages, state, news):
    joined = update(source="fire", state=state, **news)
    site = pages(FIRE, EMS)(alert(source="fire"), update(source="fire", state=state))
    assert site.told("ems") == [] and site(joined, joined).told("ems") == ["alert"]


def test_people_are_paged_at_each_level_and_told_who_answered(pages):
    site = pages({})(
        alert(unit=None),
        update(unit=None, utterance="Utah, Utah"),
        update(),
        alert(restored=True),
        update(change="repeat"),
        *(update(escalation=level, change=why) for level in (1, 2) for why in ("", "delivery")),
        update(state="acknowledged", acknowledged_by="Pat"),
        update(state="closed"),
        update(state="closed", change="note"),
    )
    assert [title(each) for each in site.sent["pager"]] == [
        "EMERGENCY: Utah - unit unknown",
        "Update: Utah - Engine 7",
        *["EMERGENCY: Utah - Engine 7 - NOT ACKNOWLEDGED"] * 2,
        "Acknowledged: Utah - Engine 7",
        "Closed: Utah - Engine 7",
    ]
    assert "acknowledged by Pat" in body(site.sent["pager"][-2], NOW_S)


def test_a_crew_that_calls_afresh_pages_at_once_even_in_the_same_words(pages):
    afresh = update(alarms=3, sounds_again=True)
    site = pages({})(alert(alarms=1), update(alarms=2, sounds_again=False), afresh, afresh)
    assert site.told() == ["alert", "repeat"]


def test_with_no_updates_a_person_is_still_rung_while_nobody_answers(pages):
    program = {"name": "cad", "kind": "cap", "url": "http://cad.invalid", "updates": False}
    site = pages({"updates": False}, program)(alert(), update(unit="Medic 3"), update(escalation=1))
    site(*(update(escalation=1, state=state) for state in ("acknowledged", "open", "closed")))
    assert (site.told(), site.told("cad")) == (["alert", "escalated", "reopened"], ["alert"])


def test_guesses_by_ear_do_not_flood_but_a_dispatcher_and_a_new_alarm_always_go(pages):
    guesses = [update(unit=f"Engine {number}") for number in range(20)]
    moves = [update(location=f"{number} Oak St", location_from="spoken") for number in range(20)]
    site = pages({})(alert(), *guesses, *moves)
    assert site.told() == ["alert", *["unit"] * 4]
    site(update(location="9 Elm St", location_from="manual"), update())
    site(update(unit="Medic 3", unit_from="manual"), update(state="acknowledged"), update())
    assert site.told()[5:] == ["location", "location", "unit", "acknowledged", "reopened"]


def test_an_escalation_destination_is_told_only_of_alerts_that_nobody_answered(pages):
    site = pages(CHIEF, {"escalation": 2})(alert(), update(state="acknowledged"))
    site(alert("a2"), update("a2", escalation=1), update("a2", escalation=1, state="acknowledged"))
    assert (site.told("chief"), site.told()) == (["alert", "acknowledged"], [])


def test_a_new_destination_hears_of_the_unanswered_and_not_of_history(pages):
    site = pages(open_alerts=[alert("old", state="acknowledged"), alert("restored", paused=True)])
    site(alert("answered"), update("answered", state="acknowledged"), alert("live"))
    site.notifier.reconfigure(site.settings({}))
    site(*(update(id, state="acknowledged", change="note") for id in ("old", "answered")))
    site(update("answered", state="closed"), alert("restored"), update("old"))
    assert [each.event["id"] for each in site.sent["pager"]] == ["live", "restored", "old"]


@pytest.mark.parametrize("old_by_s", [1, 86400, -86400 * 365])
@pytest.mark.parametrize("failures", range(4))
def test_a_live_emergency_goes_first_and_each_incident_keeps_its_order(pages, old_by_s, failures):
    site, then = pages({}), iso_time(NOW_S - old_by_s)
    site.down.add("pager")
    for number in range(50):
        site.notifier(alert(f"old{number}", time=then))
        site.notifier(update(f"old{number}", time=then, escalation=1))
    for event in (
        alert("live"),
        update("live", unit="Medic 3"),
        alert("urgent", severity="urgent"),
    ):
        site.notifier(event)
    for _ in range(failures):
        site()
    site.down.clear()
    sent = [(each.event["id"], each.kind) for each in site().sent["pager"]]
    assert sent[0] == ("live", "alert") and len(sent) == 103
    assert all(sent.index((id, "alert")) <= at for at, (id, _) in enumerate(sent))


def test_the_record_has_each_delivery_and_one_failure_for_any_number_of_tries(pages):
    site = pages({})
    site.down.add("pager")
    site(alert(), update(escalation=1), update(escalation=1, unit="Medic 3"), then_s=60)
    site.down.clear()
    assert site(fault()).record == [
        ("a1", "pager", False, "the alert: it is down"),
        ("a1", "pager", True, "the alert"),
        ("a1", "pager", True, "the alert again, at level 1"),
    ]
    assert site.sent["pager"][-1].event["unit"] == "Medic 3"
    assert pages({}).notifier.status()[0]["last_sent"] == iso_time(NOW_S + 60)


def test_a_destination_that_leaves_the_config_is_told_unless_it_was_only_renamed(pages):
    site = pages({"trouble": False}, FIRE, EMS)
    site.notifier.reconfigure(site.settings({"name": "medics", "url": "json://ems.invalid"}, FIRE))
    assert site().paged == {"pager"}
    assert "no more alerts" in body(*site.sent["pager"], NOW_S)


def test_a_restored_folder_sends_none_of_what_waited_in_it(pages, tmp_path):
    site = pages({})
    site.down.add("pager")
    site(alert(), alert("a2")).notifier.stop()
    forget_pages(tmp_path)
    site = pages({}, open_alerts=[alert(paused=True), alert("a2", paused=True)])
    assert site().told() == [] and site(alert()).told() == ["alert"]


def test_not_listening_and_listening_again_read_unlike_a_call_for_help(pages):
    site = pages({}, {"name": "it", "trouble": True})(DEAF, HEARING, then_s=60)
    assert (site.told(), site.told("it")) == ([], ["trouble", "recovered"])
    site(DEAF, DEAF, then_s=5)(HEARING)
    assert [title(each) for each in site.sent["pager"]] == [
        "Spotter is NOT LISTENING: fire-main",
        "Spotter is listening again: fire-main",
    ]
    assert "not a call for help" in body(site.sent["pager"][0], NOW_S)


@pytest.mark.parametrize("down_s", [1, 10, 200])
def test_a_flapping_fault_does_not_flood_a_phone_nor_hide_a_lasting_one(pages, down_s):
    site = pages({})
    for _ in range(25):
        site(DEAF, then_s=down_s)(HEARING, then_s=600)
    flaps = len(site.told())
    assert flaps <= 6
    site(fault(source="ems", deaf=True), DEAF, then_s=5)
    assert site.sent["pager"][flaps].event["source"] == "ems"
    assert site(then_s=900).told()[flaps:] == ["trouble", "trouble"]


def test_fifty_channels_that_fail_together_do_not_flood_a_phone(pages):
    site = pages({})(*(fault(source=f"TG {n}", deaf=True) for n in range(50)), then_s=5)
    assert len(site.told()) == 3
    site(*(fault("recovered", source=f"TG {n}", deaf=True) for n in range(49)), then_s=600)
    last = site(then_s=5).sent["pager"][6:]
    assert list(map(title, last)) == ["Spotter is NOT LISTENING: TG 49"]


def test_a_trouble_that_a_restart_mends_is_ended_and_one_that_it_does_not_is_not_repeated(pages):
    pages({})(DEAF, fault(source="ems", deaf=True), fault(cause="no-audio", deaf=True), then_s=5)
    site = pages({})({"type": "ready"}, then_s=5)(DEAF, then_s=60)
    titles = {title(each) for each in site.sent["pager"]}
    assert titles == {"Spotter is listening again: ems", "Spotter has restarted: fire-main"}


def test_in_a_trial_only_those_who_asked_for_troubles_get_them(pages):
    site = pages({}, NORTH, SOUTH, {"name": "it", "trouble": True}, on_trial=(None, "north"))
    assert site(DEAF, then_s=5).paged == {"south", "it"}


def test_a_trial_sends_no_notice_and_its_end_sends_the_troubles_that_stand(pages):
    on_trial = [None]
    site = pages({"severities": ["emergency", "advisory"]}, on_trial=on_trial)
    assert site(DEAF, NOTICE, then_s=5).told() == []
    on_trial.clear()
    assert site()(then_s=5).told() == ["trouble"]


def test_a_trouble_that_was_only_accepted_is_not_called_mended(pages):
    site = pages({})(DEAF, then_s=5)(HEARING | {"accepted_by": "Pat"})
    assert title(site.sent["pager"][1]) == "Spotter trouble accepted: fire-main"


def test_a_page_says_where_and_whose_and_keeps_typed_words_apart(pages):
    where = {"location": "12 Harbor Road", "location_from": "dispatched", "agency": "North"}
    typed = alert(**MANUAL, **where, location_at=iso_time(NOW_S - 540))
    calls = {"first_utterance": typed["utterance"], "later_calls": [{"utterance": "Mayday"}]}
    joined = typed | calls | {"type": "update", "utterance": "Mayday", "utterance_is_typed": False}
    first, second = (body(each, NOW_S) for each in pages({})(typed, joined).sent["pager"])
    assert first.startswith("Location: 12 Harbor Road (dispatched by radio, 9 min ago)\nAgency: N")
    assert "Heard" not in first and 'Heard: "Mayday"' in second
    assert all("Dispatcher's note: \"Phoned in" in text for text in (first, second))


def test_a_long_late_alert_keeps_its_codeword_says_its_age_and_mentions_nobody(pages):
    said = "word " * 400 + "Signal 1 " + "word " * 400
    site = pages({})(alert(utterance=said, span=[2000, 2008], source="@everyone"))
    text = body(*site.sent["pager"], NOW_S + 3600)
    assert "Signal 1" in text and "60 min ago" in text and "@everyone" not in text
    assert len(text) < 1024


def test_a_full_queue_gives_up_other_news_before_any_alert(pages, monkeypatch):
    monkeypatch.setattr(queue, "MAX_WAITING", 3)
    site = pages({"trouble": True})
    troubles = [fault(source=str(number)) for number in range(9)]
    for event in (alert("over"), update("over", state="closed"), *troubles, alert("open")):
        site.notifier(event)
    assert site().told() == ["alert", "alert", "closed", "trouble"]
    assert site.notifier.status()[0]["dropped"] == 8


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ('url = "hunter2"', "should be a URL"),
        ('url = "nosuch://hunter2@127.0.0.1"', 'cannot use this "nosuch://" URL'),
        ('url = "http://127.0.0.1:9/hunter2"', 'kind = "webhook"'),
        (f'url = "{URL}/hunter2, {URL}"', "several URLs"),
        (f'url = "{URL}"\nsecret = "hunter2"', 'only for kind = "webhook"'),
        ('url = "http://127.0.0.1:9"\nkind = "webhook"\nsecret = "hunter2"', "24 to 64"),
        ('url = "http://127.0.0.1:9"\nkind = "webhook"', "needs secret"),
        (
            f'url = "http://me:hunter2/x@127.0.0.1"\nkind = "webhook"\nsecret = "{SECRET}"',
            "percent",
        ),
        ('url = "http://127.0.0.1:9"\nkind = "mqtt"', "mqtt://HOST"),
        ('url = "mqtt://127.0.0.1:9"\nkind = "mqtt"\ntopic = "a/#"', "between levels"),
        ('url = "https://127.0.0.1:9"\nkind = "cap"\nca_file = "gone.pem"', "gone.pem"),
        ('url = "http://127.0.0.1:9"\nkind = "cap"\nsender = "a b"', "spaces"),
        (f'url = "{URL}"\nchanels = ["a"]', 'Did you mean "channels"'),
        (f'url = "{URL}"\nalerts = false', "told nothing"),
    ],
)
def test_a_bad_table_is_refused_by_number_without_quoting_its_secret(tmp_path, table, expected):
    path = tmp_path / "site.toml"
    path.write_text(f'[[notify]]\nurl = "{URL}"\n[[notify]]\n{table}')
    with pytest.raises(UsageError) as refusal:
        check_destinations(load_config(path).notify)
    assert expected in str(refusal.value)
    assert "notify[2]" in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


def test_a_route_that_nothing_can_take_is_refused():
    with pytest.raises(ValueError, match='Did you mean "utah"'):
        NotifySettings(url=URL, codewords=["may*", "utha"]).check_route(["utah", "mayday"], 3)
    with pytest.raises(ValueError, match="never reached"):
        NotifySettings(url=URL, escalation=4).check_route(["utah"], 3)
