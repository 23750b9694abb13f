import base64
import email
import email.policy
import getpass
import hmac
import json
import re
import socket
import threading
from urllib.parse import parse_qsl
from xml.etree import ElementTree

import pytest
import requests
from aiosmtpd.controller import Controller

from spotter.notify import destination
from spotter.notify.notifier import send_test
from spotter.notify.senders.cap import NAMESPACE
from spotter.notify.senders.webhook import signature
from spotter.settings.notify import NotifySettings
from tests.notify.rig import alert, fault, update
from tests.support import free_port, wait_until

WAV = b"RIFF and then some audio"


@pytest.fixture
def mailbox():
    class Mailbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    received = Mailbox()
    server = Controller(
        received, "127.0.0.1", free_port(), server_hostname="localhost", ready_timeout=60
    )
    server.start()
    received.url = f"mailto://127.0.0.1:{server.port}?from=spotter@example.org&to=chief@example.org"
    yield received
    server.stop()


def test_a_bare_apprise_url_gets_the_alert_and_no_audio(start, receiver):
    notify = start({"url": f"json://{receiver.address}/hook"}, audio_for=lambda id: WAV)
    notify(alert())
    notify(alert("a2", drill=True))
    real, drill = (post.json for post in receiver.accepted(2))
    assert (real["title"], real["type"]) == ("EMERGENCY: Utah - Engine 7", "failure")
    for part in ("being threatened", "Utah Engine 7 has arrived.", "fire-main", "spoken"):
        assert part in real["message"]
    assert drill["title"].startswith("DRILL") and drill["message"].startswith("DRILL")
    notify.stop()
    assert [post.json["attachments"] for post in receiver.posts] == [[], []]


@pytest.fixture
def service(start, receiver, monkeypatch):
    """Sends events one by one to a real Apprise service, whose requests all go to the receiver."""
    send = requests.Session.send

    def to_receiver(session, request, **options):
        request.url = f"http://{receiver.address}/"
        response = send(session, request, **options | {"proxies": {}})
        response._content = b'{"requestId": "1"}'
        return response

    def service(url, *events):
        notify = start({"url": url, "trouble": True})
        for count, event in enumerate(events, start=1):
            notify(event)
            wait_until(lambda: notify.status()[0]["delivered"] == count)  # noqa: B023
        return receiver.posts

    monkeypatch.setattr(requests.Session, "send", to_receiver)
    monkeypatch.setattr("apprise.url.URLBase.throttle", lambda *_, **__: None)
    return service


def sent(post, name):
    if name in post.headers:
        return post.headers[name]
    is_json = post.content.startswith(b"{")
    return post.json.get(name) if is_json else dict(parse_qsl(post.content.decode())).get(name)


@pytest.mark.parametrize(
    ("url", "field", "urgent", "usual"),
    [
        ("ntfy://ntfy.invalid/duty?mode=private", "X-Priority", "max", None),
        ("ntfy://ntfy.invalid/duty?mode=private&priority=high", "X-Priority", "high", "high"),
        (f"pover://{'u' * 30}@{'a' * 30}", "priority", "2", "0"),
        ("gotify://gotify.invalid/token", "priority", 10, 5),
        ("bark://bark.invalid/device", "level", "critical", None),
        ("opsgenie://key/@duty", "priority", "P1", "P3"),
    ],
)
def test_an_emergency_has_the_service_s_most_urgent_priority(service, url, field, urgent, usual):
    events = alert(), update(escalation=1), update(state="closed"), alert("a2", drill=True)
    assert [sent(post, field) for post in service(url, *events)] == [urgent] * 2 + [usual] * 2


def test_an_on_call_service_pages_for_each_call_and_a_recovery_ends_only_its_trouble(service):
    again = update(utterance="Help", later_calls=[{"utterance": "Help"}])
    events = alert(), again, alert("a2", drill=True), fault(), fault("recovered")
    posts = service("splunk://route@key/ours", *events)
    types, entities = ([sent(p, name) for p in posts] for name in ("message_type", "entity_id"))
    assert types == ["CRITICAL"] * 3 + ["WARNING", "RECOVERY"]
    assert len(set(entities)) == 4 and entities[3] == entities[4]


def test_a_text_message_fits_with_the_codeword_unit_and_location_first(service):
    call = alert(location="12 Harbor Road", location_from="cad", utterance="Utah " * 80)
    [post] = service(f"twilio://AC{'a' * 32}:{'b' * 32}@15555550100/15555550101", call)
    text = sent(post, "Body")
    assert len(text) <= 160
    assert text.startswith("EMERGENCY: Utah - Engine 7\r\nLocation: 12 Harbor Road (from CAD)")


def test_mail_keeps_heard_text_as_text_and_its_audio_follows(start, mailbox):
    notify = start({"url": f"{mailbox.url}&format=html", "audio": True}, audio_for={"a1": WAV}.get)
    notify(alert(utterance="<b>Utah</b> café", unit="Engine 7\r\nBcc: x@example.org"))
    text, audio = wait_until(lambda: len(mailbox) == 2 and mailbox)
    assert text["Subject"].startswith("EMERGENCY: Utah - Engine 7") and text["Bcc"] is None
    assert "&lt;b&gt;Utah" in text.get_body(("html",)).get_content()
    assert "café" in text.get_body(("plain",)).get_content()
    assert [part.get_content() for part in audio.iter_attachments()] == [WAV]


@pytest.mark.slow
@pytest.mark.parametrize("audio_for", [lambda id: None, lambda id: 1 / 0, lambda id: WAV])
def test_missing_or_refused_audio_fails_no_text(start, receiver, faults, clock, audio_for):
    receiver.answer = lambda content: 413 if b"audio_wav" in content else 200
    notify = start(receiver.webhook(audio=True), audio_for=audio_for)
    notify(alert())
    wait_until(lambda: clock.advance(60) or notify.status()[0]["pending"] == 0)
    assert [post.json["type"] for post in receiver.accepted()] == ["alert"]
    assert faults.history == []


def test_a_slow_upload_of_audio_holds_up_no_alert(start, receiver):
    uploads = []

    def answer(content):
        if b"audio_wav" in content:
            uploads.append(content)
            receiver.released.wait()
        return 200

    receiver.answer = answer
    notify = start(receiver.webhook(audio=True, timeout_s=60), audio_for=lambda id: WAV)
    notify(alert("a1"))
    wait_until(lambda: uploads)
    notify(alert("a2"))
    wait_until(lambda: len(receiver.posts) == 2, timeout_s=30)


def test_the_signature_of_a_known_message():
    assert (
        signature(bytes(range(32)), "msg_1", 1700000000, b'{"type":"alert.test"}')
        == "v1,bm6/4jwDKGGSmokjj/YnB+n7myzXngTbT65OXFEO1ZQ="
    )


def test_a_webhook_can_be_verified_and_types_a_drill_apart(start, receiver):
    notify = start(receiver.webhook(token="abc"))
    notify(alert())
    notify(alert("a2", drill=True))
    post, drill = receiver.accepted(2)
    signed = f"{post.headers['webhook-id']}.{post.headers['webhook-timestamp']}.".encode()
    digest = hmac.digest(bytes(range(32)), signed + post.content, "sha256")
    assert post.headers["webhook-signature"] == f"v1,{base64.b64encode(digest).decode()}"
    assert post.headers["authorization"] == "Bearer abc"
    assert post.json["data"] == alert(drill=False)
    assert (post.json["type"], drill.json["type"]) == ("alert", "drill.alert")


def cap(post):
    root = ElementTree.fromstring(post.content)
    assert root.tag == f"{{{NAMESPACE}}}alert"
    return [(each.tag.partition("}")[2], each.text) for each in root.iter()][1:]


def test_cap_has_the_schema_s_order_and_a_cancel_refers_to_its_alert(start, receiver):
    notify = start({"kind": "cap", "url": f"http://{receiver.address}", "sender": "s@example.org"})
    notify(alert(utterance="Utah </description> & \x00"))
    notify(update(state="closed", outcome="false"))
    first, second = map(cap, receiver.accepted(2))
    assert re.fullmatch(
        "identifier sender sent status msgType scope restriction references incidents info "
        "category event urgency severity certainty eventCode valueName value onset expires "
        "headline description( parameter valueName value)+",
        " ".join(name for name, _ in second),
    )
    first, second = dict(first), dict(second)
    assert (first["status"], first["msgType"], first["severity"]) == ("Actual", "Alert", "Extreme")
    assert first["sent"] == "2027-01-15T08:00:00-00:00"
    assert "Utah </description> &" in first["description"]
    assert second["msgType"] == "Cancel"
    assert second["references"] == f"s@example.org,{first['identifier']},{first['sent']}"
    assert first["expires"] == "2027-01-15T20:00:00-00:00"


def test_a_cap_cancel_names_every_earlier_message_and_a_location_is_its_area(start, receiver):
    table = {"kind": "cap", "url": f"http://{receiver.address}", "audio": True}
    notify = start(table, audio_for=lambda id: WAV)
    notify(alert())
    moved = update(location="9 Elm St", location_from="manual", agency="North")
    for count, event in enumerate([update(escalation=1), moved], start=2):
        receiver.accepted(count)
        notify(event)
    receiver.accepted(4)
    notify.stop()
    start(table, open_alerts=[moved])(update(state="closed", outcome="false"))
    *earlier, cancel = (dict(cap(each)) for each in receiver.accepted(5))
    named = {f"spotter,{each['identifier']},{each['sent']}" for each in earlier}
    assert (cancel["msgType"], set(cancel["references"].split())) == ("Cancel", named)
    assert earlier[-1]["areaDesc"] == "9 Elm St" and ("value", "North") in cap(receiver.posts[3])


@pytest.mark.parametrize(("origin", "status"), [("radio", "Actual"), ("drill", "Exercise")])
def test_cap_cancels_a_drill_under_the_status_of_its_alert(start, receiver, origin, status):
    notify = start({"kind": "cap", "url": f"http://{receiver.address}"})
    notify(alert(origin=origin, drill=origin == "drill"))
    notify(update(origin=origin, drill=True, state="closed", outcome="drill"))
    sent = [dict(cap(each)) for each in receiver.accepted(2)]
    assert [(each["status"], each["msgType"]) for each in sent] == [
        (status, "Alert"),
        (status, "Cancel"),
    ]


@pytest.mark.parametrize(
    ("event", "status"), [(alert(drill=True), "Exercise"), (fault(), "System")]
)
def test_cap_is_actual_only_for_a_real_call(start, receiver, event, status):
    start({"kind": "cap", "url": f"http://{receiver.address}", "trouble": True})(event)
    assert dict(cap(receiver.accepted(1)[0]))["status"] == status


def test_send_test_says_that_it_is_a_test_or_why_it_failed(receiver, mailbox):
    for table in (
        {"url": f"json://{receiver.address}", "escalation": 2},
        {"url": f"http://{receiver.address}", "kind": "cap"},
        {"url": mailbox.url},
        receiver.webhook(),
    ):
        assert send_test(NotifySettings(**table)) is None
    plain, document, webhook = receiver.posts
    assert plain.json["title"].startswith("TEST") and mailbox[0]["Subject"].startswith("TEST")
    assert (dict(cap(document))["status"], webhook.json["type"]) == ("Test", "test")
    assert "refused" in send_test(NotifySettings(url=f"json://127.0.0.1:{free_port()}"))
    assert "cannot use" in send_test(NotifySettings(url="nosuch://127.0.0.1"))
    assert "TLS" in send_test(NotifySettings(kind="cap", url=f"https://{receiver.address}"))


def test_home_assistant_discovers_spotter_and_follows_an_alert(start, broker):
    broker.start()
    client, latest = broker.subscribe()
    notify = start({"kind": "mqtt", "url": broker.url})
    wait_until(lambda: latest.get("spotter/availability") == "online")
    entity = json.loads(latest.pop("homeassistant/event/spotter/event/config"))
    alarm = json.loads(latest["homeassistant/binary_sensor/spotter/alarm/config"])["state_topic"]

    def send(event):
        latest.pop(entity["state_topic"], None)
        notify(event)
        message = json.loads(wait_until(lambda: latest.get(entity["state_topic"])))
        assert message["event_type"] in entity["event_types"]
        return message["event_type"], latest[alarm], latest["spotter/trouble"]

    assert send(alert("d1", drill=True)) == ("drill", "OFF", "OFF")
    assert send(fault()) == ("trouble", "OFF", "ON")
    assert send(alert()) == ("alert", "ON", "ON")
    assert send(update(state="closed")) == ("update", "OFF", "ON")
    client.publish("homeassistant/status", "online")
    wait_until(lambda: "homeassistant/event/spotter/event/config" in latest)
    assert send_test(NotifySettings(kind="mqtt", url=broker.url)) is None
    assert send(fault("recovered")) == ("recovered", "OFF", "OFF")
    assert latest["spotter/availability"] == "online"
    notify.stop()
    _, retained = broker.subscribe()
    wait_until(lambda: retained.get("spotter/availability") == "offline" and alarm in retained)
    assert "spotter/event" not in retained


def test_the_alarm_sensor_outlasts_a_restart_only_while_the_alert_is_open(start, broker):
    broker.start()
    _, latest = broker.subscribe()
    for open_alerts, expected in (([alert()], "ON"), ([alert()], "ON"), ([], "OFF")):
        latest.clear()
        notify = start({"kind": "mqtt", "url": broker.url}, open_alerts=open_alerts)
        wait_until(lambda: latest.get("spotter/alarm") == expected)  # noqa: B023
        notify.stop()


def test_the_alarm_sensor_goes_off_for_an_alert_closed_while_out_of_the_config(start, broker):
    broker.start()
    _, latest = broker.subscribe()
    table = {"kind": "mqtt", "url": broker.url}
    notify = start(table, open_alerts=[alert()])
    wait_until(lambda: latest.get("spotter/alarm") == "ON")
    notify.reconfigure([])
    notify(update(state="closed"))
    notify.reconfigure([NotifySettings(**table)])
    wait_until(lambda: latest["spotter/alarm"] == "OFF")


@pytest.mark.slow
def test_a_lost_broker_is_a_fault_before_any_alert_and_gets_it_later(
    start, broker, faults, monkeypatch
):
    monkeypatch.setattr(destination, "SECONDS_BEFORE_FAULT", 0.3)
    notify = start({"kind": "mqtt", "url": broker.url})
    wait_until(lambda: faults.active)
    notify(alert())
    broker.start()
    wait_until(lambda: notify.status()[0]["delivered"] == 1 and not faults.active)


@pytest.mark.slow
def test_a_broker_that_wants_a_password_says_so(broker):
    broker.start("allow_anonymous false")
    assert "password" in send_test(NotifySettings(kind="mqtt", url=broker.url, timeout_s=2))


def test_a_publish_that_the_broker_forbids_is_a_failure(broker, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite allowed/#\n")
    broker.start(f"user {getpass.getuser()}\nallow_anonymous true\nacl_file {tmp_path / 'acl'}")
    assert "refused it" in send_test(NotifySettings(kind="mqtt", url=broker.url))
    assert send_test(NotifySettings(kind="mqtt", url=broker.url, topic="allowed")) is None


def test_a_broker_that_knows_only_mqtt_3_still_gets_the_message():
    def serve(server):
        for _ in range(2):
            with server.accept()[0] as peer:
                is_old = peer.recv(4096)[8] == 4
                peer.sendall(bytes([0x20, 2, 0, not is_old]))
                if is_old:
                    packet_id = peer.recv(4096).partition(b"spotter/event")[2][:2]
                    peer.sendall(b"\x40\x02" + packet_id)
                    peer.recv(1)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, args=(server,), daemon=True).start()
        url = f"mqtt://127.0.0.1:{server.getsockname()[1]}"
        assert send_test(NotifySettings(kind="mqtt", url=url)) is None
