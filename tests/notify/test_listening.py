"""Who is told, through the real `spotter listen`."""

import json
import shutil
import time

import httpx
import pytest

from tests.listening import Listening
from tests.support import FIXTURES, wait_until

pytestmark = pytest.mark.model


def test_a_call_on_no_route_pages_everyone_until_it_is_answered(tmp_path, receiver):
    def titles(name):
        return [post.json["title"] for post in receiver.accepted() if post.path == f"/{name}"]

    def record():
        timeline = httpx.get(incident, trust_env=False).json()["timeline"]
        return {(e["destination"], e["delivered"]) for e in timeline if e["kind"] == "delivery"}

    calls = tmp_path / "calls"
    calls.mkdir()
    site = "[incidents]\nescalate_after_s = 1\nescalation_levels = 2\n"
    fire, ems = (
        f'[[notify]]\nname = "{name}"\nurl = "json://{receiver.address}/{name}"\n'
        f'channels = ["{name}*"]\n'
        for name in ("fire", "ems")
    )
    dead = '[[notify]]\nname = "dead"\nurl = "json://127.0.0.1:9"\nchannels = ["x"]\n'
    with Listening(tmp_path, calls, config=site + dead + fire + ems) as spotter:
        about = {"talkgroup": 77, "talkgroup_tag": "Mutual Aid", "start_time": int(time.time())}
        (calls / "77.json").write_text(json.dumps(about))
        shutil.copy(FIXTURES / "mayday.wav", calls / "77.wav")
        incident = f"{spotter.url}/api/incidents/{spotter.wait_for('alert')['id']}"
        wait_until(lambda: "NOT ACKNOWLEDGED" in str(titles("fire")) and titles("ems"))
        assert "no route fits" in receiver.posts[0].json["message"]
        httpx.post(f"{incident}/ack", json={"by": "Pat"}, trust_env=False).raise_for_status()
        wait_until(lambda: titles("ems")[-1].startswith("Acknowledged: Mayday"))
        wait_until(lambda: record() == {("fire", True), ("ems", True), ("dead", False)})

        spotter.config_path.write_text(spotter.config_path.read_text().replace(ems, ""))
        wait_until(lambda: "taken out" in str([post.json for post in receiver.accepted()]))
        shutil.rmtree(calls)
        wait_until(lambda: "Spotter is NOT LISTENING: calls" in titles("fire"))
        calls.mkdir()
        wait_until(lambda: titles("fire")[-1] == "Spotter is listening again: calls")
