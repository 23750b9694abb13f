"""kill -9 at random moments, noting every promise that was made before each."""

import itertools
import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime

import httpx

from spotter.core.clock import iso_time
from spotter.core.events import Json
from spotter.core.wav import wav_bytes
from spotter.incidents.joining import JOIN_LIVE_S
from spotter.selfcheck.results import BrokenPromiseError, Result, judged, wait_for
from spotter.selfcheck.rig.clips import duress_call
from spotter.selfcheck.rig.listener import ListenProcess
from spotter.selfcheck.rig.peers import WebhookReceiver, upload
from spotter.selfcheck.rig.site import Site

CATCH_UP_WITHIN_S = 120.0
_WORK = ("upload", "acknowledgement", "delivery")
_SILENCE = wav_bytes(bytes(4000))
_ESCALATE_NEVER = "[incidents]\nescalation_levels = 0\n"


class _Promises:
    """The outside world's side of the story. Each upload comes from a radio of its own."""

    def __init__(self, seed: int) -> None:
        self.accepted: set[str] = set()  # radio IDs, like the next two
        self.spoken: set[str] = set()
        self.alerted: set[str] = set()
        self.announced: set[str] = set()  # incident ids, like the rest
        self.acknowledged: set[str] = set()
        self.closed: set[str] = set()
        self.delivered: set[str] = set()
        self.delivered_answered: set[str] = set()
        self.in_flight: Counter[str] = Counter()
        self._lock = threading.Lock()
        self._random = random.Random(seed)
        self._radios = itertools.count(1000)
        self._spoken_at_s = time.time()

    def on_event(self, event: Json) -> None:
        if event["type"] == "alert":
            self.alerted.add(event["radio_id"])
            self.announced.add(event["id"])

    def on_delivery(self, event: Json) -> None:
        if event["type"] == "alert":
            self.delivered.add(event["id"])
        if event.get("state") in ("acknowledged", "closed"):
            self.delivered_answered.add(event["id"])

    def accepts_delivery(self) -> bool:
        with self._doing("delivery"):
            time.sleep(self._random.uniform(0, 0.02))
        return self._random.random() > 0.03

    def upload_one(self, client: httpx.Client) -> None:
        """Mostly emergency buttons, which need no model, with one spoken call always waiting."""
        radio = str(next(self._radios))
        is_spoken = self.spoken <= self.alerted
        fields: Json = {"source": radio, "talkgroup": radio, "dateTime": iso_time(time.time())}
        if is_spoken:
            # Far apart, or the same words would join one incident.
            self._spoken_at_s -= 2 * JOIN_LIVE_S
            fields["dateTime"] = iso_time(self._spoken_at_s)
        with self._doing("upload"):
            audio = wav_bytes(duress_call()) if is_spoken else _SILENCE
            response = upload(client, audio, emergency=int(not is_spoken), **fields)
        if response.is_success:
            self.accepted.add(radio)
            self.spoken |= {radio} if is_spoken else set()
        time.sleep(self._random.uniform(0, 0.3))

    def answer_one(self, client: httpx.Client) -> None:
        for incident in list(self.announced - self.acknowledged)[:1]:
            with self._doing("acknowledgement"):
                response = client.post(f"/api/incidents/{incident}/ack", json={"by": incident})
            if response.is_success:
                self.acknowledged.add(incident)
        # Closed only once told of, so that a closing cannot stand in for a lost notification.
        done = self.acknowledged & self.delivered & self.delivered_answered
        for incident in list(done - self.closed)[:1]:
            if client.post(f"/api/incidents/{incident}/close", json={"outcome": "real"}).is_success:
                self.closed.add(incident)
        time.sleep(self._random.uniform(0, 0.05))

    @contextmanager
    def _doing(self, work: str) -> Iterator[None]:
        with self._lock:
            self.in_flight[work] += 1
        try:
            yield
        finally:
            with self._lock:
                self.in_flight[work] -= 1


def run_kills(site: Site, kills: int, seed: int, progress: Callable[[str], None]) -> list[Result]:
    chance = random.Random(seed)
    promises = _Promises(seed)
    caught: Counter[str] = Counter()
    dead_at_s = []
    with WebhookReceiver(promises.on_delivery, promises.accepts_delivery).open() as receiver:
        site.configure(_ESCALATE_NEVER + receiver.config)
        for number in range(1, kills + 1):
            with ListenProcess(site, on_event=promises.on_event) as listener:
                caught.update(_run_until_killed(listener, promises, chance))
            dead_at_s.append(time.time())
            if number % 20 == 0:
                progress(f"{number} of {kills} kills")
        with ListenProcess(site, on_event=promises.on_event) as listener:
            results = _audit(listener.settled(), promises, dead_at_s)
    damaged, crashes = site.damaged_stores(), listener.stderr.count("Traceback")
    during = ", ".join(f"{caught[work]} {work}" for work in ("start", *_WORK))
    detail = f"{len(site.stores())} files, damaged: {', '.join(damaged) or 'none'}"
    return [
        judged(f"kill -9, {kills} times", not crashes, f"during: {during}; {crashes} tracebacks"),
        *results,
        judged("  stores intact", site.stores() and not damaged, detail),
    ]


def _run_until_killed(
    listener: ListenProcess, promises: _Promises, chance: random.Random
) -> list[str]:
    """Returns what was under way at the kill."""
    moment, share, aim = chance.random(), chance.random(), chance.choice(_WORK)
    if moment < 0.1:  # while it opens and repairs its stores
        time.sleep(0.4 * share)
        return ["start"]
    after_model = moment > 0.55
    client, over = listener.http, threading.Event()

    def repeat(step: Callable[[httpx.Client], None]) -> None:
        while not over.is_set():
            with suppress(httpx.TransportError):
                step(client)

    steps = (promises.upload_one, promises.answer_one)
    threads = [threading.Thread(target=repeat, args=(step,), daemon=True) for step in steps]
    for thread in threads:
        thread.start()
    try:
        if after_model:
            listener.expect("ready")
        time.sleep(share * (2.5 if after_model else 1.0))
        with suppress(BrokenPromiseError):
            wait_for(lambda: promises.in_flight[aim], aim, timeout_s=0.5, every_s=0.001)
        time.sleep(share * 0.005)
        return [work for work in _WORK if promises.in_flight[work]]
    finally:
        over.set()
        listener.kill()
        for thread in threads:
            thread.join()


def _audit(listener: ListenProcess, promises: _Promises, dead_at_s: list[float]) -> list[Result]:
    def caught_up() -> bool:
        return not any((listener.site.data_dir / "uploads").glob("*.wav")) and (
            promises.announced <= promises.delivered
            and promises.acknowledged <= promises.delivered_answered
        )

    with suppress(BrokenPromiseError):  # whatever is still missing is counted below
        wait_for(caught_up, "the backlog", CATCH_UP_WITHIN_S, every_s=0.2)
        time.sleep(0.5)
        wait_for(caught_up, "the last deliveries", CATCH_UP_WITHIN_S, every_s=0.2)
    stored = {each["id"]: each for each in _every_incident(listener)}
    radios = Counter(each["radio_id"] for each in stored.values())
    answered = {name for name, each in stored.items() if each["acknowledged_by"] == name}
    closed = {name for name, each in stored.items() if each["state"] == "closed"}
    gaps = listener.get("/api/gaps", **{"from": iso_time(dead_at_s[0] - 3600)})
    spans_s = [(_unix_s(gap["from"]), _unix_s(gap["to"])) for gap in gaps if gap["to"]]
    recorded = {at_s for at_s in dead_at_s if any(a - 0.001 <= at_s <= b for a, b in spans_s)}
    once = {radio for radio, count in radios.items() if count == 1}
    repeated = radios.keys() - once
    return [
        _kept("  accepted uploads alerted once", promises.accepted, once, repeated),
        _kept("    of them, spoken calls", promises.spoken, once, repeated),
        _kept("  announced alerts stored", promises.announced, set(stored)),
        _kept("  acknowledgements stored", promises.acknowledged, answered),
        _kept("  closings stored", promises.closed, closed),
        _kept("  alerts delivered", promises.announced | set(stored), promises.delivered),
        _kept("  acknowledgements delivered", promises.acknowledged, promises.delivered_answered),
        _kept(
            "  time not listening recorded", {*map(iso_time, dead_at_s)}, {*map(iso_time, recorded)}
        ),
    ]


def _kept(check: str, promised: set[str], found: set[str], repeated: Container[str] = ()) -> Result:
    if not promised:
        return Result(check, "skip", "none took place; use more kills")
    lost = [f"{each} (repeated)" if each in repeated else each for each in sorted(promised - found)]
    detail = f"{len(promised) - len(lost)} of {len(promised)}"
    return judged(check, not lost, detail + (f"; not {', '.join(lost[:5])}" if lost else ""))


def _every_incident(listener: ListenProcess) -> Iterator[Json]:
    page: Json = {"next": ""}
    while page["next"] is not None:
        page = listener.get("/api/history/incidents", limit=500, before=page["next"])
        yield from page["items"]


def _unix_s(moment: str) -> float:
    return datetime.fromisoformat(moment).timestamp()
