import pytest

from spotter.core.errors import UsageError
from spotter.notify import queue
from spotter.notify.notification import body, title
from spotter.notify.notifier import check_destinations
from spotter.settings.load import load_config
from spotter.settings.notify import NotifySettings
from tests.notify.rig import SECRET, alert, fault, new_queue, update

URL = "json://127.0.0.1:9/hook"
NOTICE = alert(type="notice", codeword="evacuation", severity="advisory")


def offer(*events, to=None, **keys):
    """The notifications that the events call for, at a destination with these keys."""
    to, settings = to or new_queue(), NotifySettings(**{"url": URL} | keys)
    return list(filter(None, (to.offer(event, settings) for event in events)))


def told(*events, **keys):
    return [each.change or each.kind for each in offer(*events, **keys)]


@pytest.mark.parametrize(
    ("keys", "event", "sent"),
    [
        ({}, alert(), True),
        ({"codewords": ["code-*", "UTAH"]}, alert(), True),
        ({"codewords": ["code-*"]}, alert(), False),
        ({"severities": ["urgent"]}, alert(), False),
        ({"channels": ["Fire-*"]}, alert(), True),
        ({"channels": ["ems*"]}, alert(), False),
        ({"channels": ["Fire [North]"]}, alert(source="Fire [North]"), True),
        ({"codewords": ["utah"], "channels": ["ems"]}, alert(), False),
        ({}, NOTICE, False),
        ({"severities": ["advisory"]}, NOTICE, True),
        ({"codewords": ["evacuation"]}, NOTICE, True),
        ({}, alert(drill=True), True),
        ({"drills": False}, alert(drill=True), False),
        ({}, fault(), False),
        ({"trouble": True}, fault(), True),
        ({"trouble": True}, fault("recovered"), False),
        ({"trouble": True, "alerts": False}, alert(), False),
    ],
)
def test_routes(keys, event, sent):
    assert bool(told(event, **keys)) == sent


def test_a_channels_destination_is_told_of_a_call_there_that_joins_another_channels_incident():
    joined = update(change="repeat", heard_on=["fire-main", "ems"])
    assert told(alert(heard_on=["fire-main"]), joined, joined, channels=["ems"]) == ["alert"]


def test_people_hear_of_the_alert_its_unit_and_its_closing_and_nothing_else():
    assert told(
        alert(unit=None),
        update(unit=None, utterance="Utah, Utah"),
        update(),
        alert(restored=True),
        update(change="repeat"),
        update(escalation=1),
        update(state="acknowledged"),
        update(state="closed"),
        update(state="closed", change="note"),
    ) == ["alert", "unit", "closed"]


def test_a_unit_that_keeps_changing_does_not_flood_but_a_dispatcher_is_always_heard():
    guesses = [update(unit=f"Engine {number}") for number in range(50)]
    assert len(told(alert(), *guesses)) == 5
    assert len(told(alert(), *guesses, update(unit_from="manual"))) == 6


def test_an_escalation_destination_is_told_only_of_alerts_that_nobody_answered():
    answered = (alert(), update(state="acknowledged"), update(state="closed"))
    assert told(*answered, escalation=1) == []
    ignored = (alert(), update(escalation=1), update(escalation=1, state="acknowledged"))
    assert told(*ignored, escalation=1) == ["alert", "acknowledged"]
    assert told(*ignored, escalation=2) == []
    assert "NOT ACKNOWLEDGED" in title(*offer(ignored[1], escalation=1))


def test_an_alert_that_turns_into_a_routed_codeword_is_sent_then():
    assert told(alert(codeword="mayday"), update(), codewords=["utah"]) == ["alert"]


def test_trouble_is_told_once_and_reads_unlike_a_call_for_help():
    events = (fault(), fault(), fault("recovered"))
    assert told(*events, trouble=True) == ["trouble", "recovered"]
    [notification] = offer(fault(), trouble=True)
    assert title(notification) == "Spotter equipment fault: fire-main"
    assert "not a call for help" in body(notification, 0)


def test_a_long_late_alert_keeps_its_codeword_says_its_age_and_mentions_nobody():
    said = "word " * 400 + "Signal 1 " + "word " * 400
    [notification] = offer(alert(utterance=said, span=[2000, 2008], source="@everyone"))
    text = body(notification, 1_800_003_600)
    assert "Signal 1" in text and "60 min ago" in text and "@everyone" not in text
    assert len(text) < 1024


def test_a_full_queue_gives_up_other_news_before_any_alert(monkeypatch):
    monkeypatch.setattr(queue, "MAX_WAITING", 3)
    queued = new_queue()
    troubles = [fault(source=str(number)) for number in range(9)]
    over = (alert("over"), update("over", state="closed"))
    offer(*over, *troubles, alert("open"), to=queued, trouble=True)
    kinds = [each.notification.kind for each in queued.waiting.values()]
    assert (kinds, queued.dropped) == (["alert", "update", "trouble", "alert"], 8)


def test_unsent_updates_collapse_into_the_latest_and_wait_for_their_alert():
    queued = new_queue()
    offer(alert(unit=None), update(), update(state="closed"), to=queued)
    assert [each.notification.change for each in queued.waiting.values()] == ["", "closed"]
    queued.next_due(after_failure=False).attempts = 9
    assert queued.next_due(after_failure=True).notification.kind == "alert"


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
