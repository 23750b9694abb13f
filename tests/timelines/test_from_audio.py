"""One incident for each agency, from synthetic radio through `spotter listen`.

`python -m spotter.measure.corpus.fixtures tests/timelines/audio` remakes the clips.
"""

from pathlib import Path

import httpx
import pytest

from spotter.core.messages import BYTES_PER_SECOND
from tests.listening import Listening
from tests.notify.rig import Receiver
from tests.support import wait_until
from tests.timelines.site import destinations

pytestmark = pytest.mark.model

AUDIO = Path(__file__).with_name("audio")
CODEWORDS = {
    "unified-fire": "utah",
    "fauquier": "signal-1",
    "norcom": "code-blue",
    "solano": "code-3-cover",
    "halifax": "shots-fired",
}


@pytest.fixture
def receiver():
    server = Receiver()
    yield server
    server.close()


@pytest.mark.parametrize("profile", CODEWORDS)
def test_a_whole_incident(tmp_path, receiver, profile):
    config = f'profiles = ["{profile}"]\n{destinations(receiver)}'
    with (
        Listening(tmp_path, "-", config=config, model="small") as spotter,
        httpx.Client(base_url=spotter.url, timeout=60, trust_env=False) as console,
    ):

        def play(name):
            heard = len(spotter.seen("transmission"))
            spotter.play(AUDIO / f"{name}.flac")
            spotter.write(bytes(6 * BYTES_PER_SECOND))
            wait_until(lambda: len(spotter.seen("transmission")) > heard, 180)

        def cards():
            return console.get("/api/incidents").json()[::-1]

        def shown():
            return [(card["codeword"], card["unit"], card["state"]) for card in cards()]

        def has_sent(path, words):
            return any(post.path == path and words in post.content for post in receiver.posts)

        codeword = CODEWORDS[profile]
        play(f"{profile}-call")
        wait_until(lambda: shown() == [(codeword, "Engine 7", "open")])
        console.post(f"/api/incidents/{cards()[0]['id']}/ack", json={"by": "Desk 1"})

        for name in (f"{profile}-reply", "status-check", "other-traffic"):
            play(name)
        assert shown() == [(codeword, "Engine 7", "acknowledged")]
        assert (cards()[0]["calls"], cards()[0]["unit_spoke"]) == (2, None)

        play(f"{profile}-again")
        wait_until(lambda: shown() == [(codeword, "Engine 7", "open")])
        assert "basement" in cards()[0]["utterance"]
        wait_until(lambda: has_sent("/person", b"basement") and has_sent("/program", b"basement"))

        play(f"{profile}-second-crew")
        wait_until(lambda: shown()[1:] == [(codeword, "Medic 9", "open")])
        wait_until(lambda: has_sent("/person", b"Medic 9"))
