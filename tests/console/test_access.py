import re
import shutil
import socket
import ssl
import subprocess

import pytest
from fastapi import APIRouter, Request

from spotter.console.accounts import Accounts
from spotter.console.app import ROUTERS
from spotter.console.logins import ATTEMPT_WINDOW_S, SESSION_IDLE_S
from spotter.console.server import check_certificate
from spotter.core.errors import UsageError
from spotter.settings.console import ConsoleSettings
from tests.console.rig import PASSWORD, Rig, first
from tests.listening import run_spotter
from tests.support import FakeClock, wait_until

LOGIN = "[console]\nrequire_login = true\n"
OPEN_TO_ALL = {"/login", "/api/login", "/healthz", "/static/{name}"}


def every_route(incident_id):
    routes = [route for router in ROUTERS for route in router.routes]
    assert len(routes) > 30
    for route in routes:
        for method in route.methods:
            yield route.path, method, re.sub(r"\{\w+\}", incident_id, route.path)


@pytest.fixture
def locked(tmp_path):
    Accounts(tmp_path / "data").add("Desk 1", PASSWORD)
    with Rig(tmp_path, LOGIN, FakeClock()) as rig:
        yield rig


def sign_in(rig, name="desk 1", password=PASSWORD):
    return rig.http.post("/api/login", json={"name": name, "password": password})


@pytest.mark.parametrize(
    ("settings", "needed"),
    [
        ({}, False),
        ({"host": "localhost"}, False),
        ({"host": "::1"}, False),
        ({"host": "0.0.0.0"}, True),
        ({"host": "::"}, True),
        ({"host": "192.0.2.7", "require_login": False}, True),
        ({"hostnames": ["spotter.example.org"]}, True),
    ],
)
def test_anything_but_loopback_needs_a_login(settings, needed):
    assert ConsoleSettings(**settings).needs_login == needed


def test_no_route_gives_anything_away_without_credentials(locked):
    alert_id = locked.alert()
    locked.tracker.report("Engine 7 radio", "unplugged", "Plug it in.")
    for template, method, path in every_route(alert_id):
        answer = locked.http.request(method, path, json={"by": "stranger", "outcome": "false"})
        assert "Engine 7" not in answer.text
        if template not in OPEN_TO_ALL:
            refused = answer.status_code == 401 or answer.headers.get("location") == "/login"
            assert refused, (method, path)
    assert [each["state"] for each in locked.manager.active()] == ["open"]
    assert locked.http.get("/healthz").status_code == 503


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "audio"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
        {"X-Forwarded-For": "192.0.2.7"},
    ],
)
def test_no_other_web_page_can_read_or_acknowledge(rig, headers):
    for _, method, path in every_route(rig.alert()):
        assert rig.http.request(method, path, headers=headers).status_code == 403, path
    assert [each["state"] for each in rig.manager.active()] == ["open"]


def test_a_link_from_elsewhere_opens_the_page_under_a_strict_policy(rig):
    answer = rig.http.get(
        "/", headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    )
    policy = answer.headers["content-security-policy"]
    assert answer.status_code == 200
    assert "default-src 'none'" in policy and "unsafe" not in policy


@pytest.mark.slow
def test_the_account_is_who_acknowledged_whatever_the_body_says(locked):
    url = f"/api/incidents/{locked.alert()}/ack"
    answer = locked.http.post(url, json={"by": "the chief"}, auth=("desk 1", PASSWORD))
    assert answer.json()["acknowledged_by"] == "Desk 1"
    assert locked.http.post(url, auth=("desk 1", "wrong")).status_code == 401
    assert locked.http.post(url, headers={"Authorization": "Basic ="}).status_code == 401


def test_with_a_login_it_answers_to_the_machines_own_names(locked):
    sign_in(locked)
    cookie = "; ".join(f"{name}={value}" for name, value in locked.http.cookies.items())
    for host, status in [(socket.gethostname(), 200), ("192.0.2.7:8730", 200), ("x.example", 403)]:
        answer = locked.http.get("/api/state", headers={"Host": host, "Cookie": cookie})
        assert answer.status_code == status


def test_a_session_survives_a_restart_and_ends_on_signing_out(tmp_path):
    Accounts(tmp_path / "data").add("Desk 1", PASSWORD)
    with Rig(tmp_path, LOGIN) as rig:
        assert "httponly" in sign_in(rig).headers["set-cookie"].lower()
        cookies = dict(rig.http.cookies)
    stored = "".join(path.read_text() for path in (tmp_path / "data").glob("*.json"))
    assert not any(secret in stored for secret in (PASSWORD, *cookies.values()))
    with Rig(tmp_path, LOGIN) as rig:
        rig.http.cookies = cookies
        assert rig.http.get("/api/state").json()["account"] == "Desk 1"
        rig.http.post("/api/logout")
        rig.http.cookies = cookies
        assert rig.http.get("/api/state").status_code == 401


def test_only_an_unused_session_expires(locked):
    sign_in(locked)
    for idle_s, status in [(-60, 200), (-60, 200), (60, 401)]:
        locked.clock.advance(SESSION_IDLE_S + idle_s)
        assert locked.http.get("/api/state").status_code == status


def test_a_new_password_ends_sessions_and_their_streams(locked):
    sign_in(locked)
    assert locked.http.get("/metrics", auth=("Desk 1", PASSWORD)).status_code == 200
    with locked.events() as events:
        Accounts(locked.data_dir).add("Desk 1", "some other words")
        locked.alert()
        with pytest.raises(AssertionError, match="no alert"):
            first(events, "alert")
    assert locked.http.get("/metrics", auth=("Desk 1", PASSWORD)).status_code == 401


@pytest.mark.slow
def test_wrong_passwords_are_limited_but_never_sign_a_dispatcher_out(locked):
    sign_in(locked)
    assert [sign_in(locked, password="guess").status_code for _ in range(6)] == [401] * 5 + [429]
    assert sign_in(locked).status_code == 429
    assert locked.http.post(f"/api/incidents/{locked.alert()}/ack").status_code == 200
    locked.clock.advance(ATTEMPT_WINDOW_S + 1)
    assert sign_in(locked).status_code == 200


@pytest.mark.slow
def test_with_no_accounts_it_stays_shut_until_one_is_added(tmp_path):
    with Rig(tmp_path, LOGIN) as rig:
        assert "spotter account add" in rig.troubles()["console", "accounts"]
        assert rig.http.get("/api/incidents", auth=("", "")).status_code == 401
        Accounts(rig.data_dir).add("Desk 1", PASSWORD)
        assert sign_in(rig).status_code == 200

        (rig.data_dir / "accounts.json").write_text("{")
        wait_until(lambda: "damaged" in rig.troubles().get(("console", "accounts"), ""))
        assert rig.http.get("/api/state").status_code == 200


def test_a_router_with_its_own_key_needs_no_login_and_opens_nothing_else(tmp_path):
    router = APIRouter()

    @router.post("/api/call-upload")
    async def upload(request: Request):
        return len(await request.body())

    headers = {"Host": "recorder-lan-name", "Origin": "http://elsewhere.example"}
    headers |= {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c"}
    with Rig(tmp_path, LOGIN, routers=[router]) as rig:
        answer = rig.http.post("/api/call-upload", content=bytes(100_000), headers=headers)
        assert answer.json() == 100_000
        assert rig.http.get("/api/call-upload/%2E%2E/incidents").status_code == 401


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls(tmp_path):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 "
        "-subj /CN=spotter -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    )
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    Accounts(tmp_path / "data").add("Desk 1", PASSWORD)
    trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
    with Rig(tmp_path, f'{LOGIN}tls_cert = "cert.pem"\ntls_key = "key.pem"', verify=trust) as rig:
        assert rig.url.startswith("https://")
        assert "secure" in sign_in(rig).headers["set-cookie"].lower()
        with rig.events() as events:
            assert first(events, "heartbeat")["status"]["model"] == "base"
    with pytest.raises(UsageError, match=r"cert\.pem.*tls_key"):
        check_certificate(ConsoleSettings(tls_cert=tmp_path / "cert.pem"))


@pytest.mark.slow
def test_accounts_are_managed_by_command(tmp_path):
    def account(*words, password=""):
        return run_spotter("account", *words, "--data-dir", tmp_path, input=password.encode())

    weak = account("add", "Desk 1", password="short\n")
    assert (weak.returncode, "Traceback" in weak.stderr) == (2, False)
    assert account("add", "Desk 1", password=f"{PASSWORD}\r\n").returncode == 0
    assert account("list").stdout == "Desk 1\n"
    (config := tmp_path / "site.toml").write_text('[agencies.North]\nchannels = ["n*"]')
    limited = ("add", "Desk 2", "--config", config, "--agency")
    assert 'Did you mean "North"' in account(*limited, "nort", password=PASSWORD).stderr
    assert account(*limited, "north", password=PASSWORD).returncode == 0
    assert account("list", "--roles").stdout == "Desk 1: supervisor\nDesk 2: dispatcher of North\n"
    assert account("agency", "Desk 2", "--all").returncode == 0
    assert Accounts(tmp_path).read()["Desk 2"].agency is None
    assert account("remove", "desk 1").returncode == 0
    assert list(Accounts(tmp_path).read()) == ["Desk 2"]
