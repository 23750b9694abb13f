"""The Rdio Scanner upload API, as trunk-recorder and SDRTrunk speak it.

Serve `router` with uvicorn's `http="h11"`: httptools drops the body of SDRTrunk's uploads,
which ask for an upgrade to HTTP/2.
"""

import asyncio
import contextlib
import hashlib
import hmac
import io
import logging
import tempfile
import threading
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse
from starlette.requests import ClientDisconnect

from spotter.clock import Clock
from spotter.messages import Faults, Sink
from spotter.settings.sources import UploadSettings
from spotter.sources import spool
from spotter.sources.base import PassingFault, ThreadedSource
from spotter.sources.calls import Call, ChannelNames
from spotter.sources.ledger import Ledger
from spotter.sources.metadata import as_recording
from spotter.sources.probe import probe
from spotter.sources.rdio import FormReader, parse_call, system_of
from spotter.sources.spool import Spooled

PATH = "/api/call-upload"
ACCEPTED = "Call imported successfully."  # SDRTrunk looks for exactly this
MAX_WAITING_CALLS = 5000
MAX_WAITING_BYTES = 2 * 1024**3
MAX_BYTES_ARRIVING = 128 * 1024**2
BODY_TIMEOUT_S = 120.0
_FRESH_S = 60.0
_BACKLOG_IN_HAND = 4  # few, so that a new call never queues behind hours of old ones
_REMEMBER_S = 24 * 3600.0
_WAV_HEADER_BYTES = 44

logging.getLogger("python_multipart").setLevel(logging.CRITICAL)  # it logs every malformed form


class _RefusedError(Exception):
    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status


class UploadSource(ThreadedSource):
    def __init__(
        self, settings: UploadSettings, sink: Sink, faults: Faults, clock: Clock, data_dir: Path
    ) -> None:
        counters = ("accepted", "refused", "skipped", "filtered", "duplicate")
        super().__init__(settings.name, sink, faults, clock, counters)
        self.router = APIRouter()
        self.router.add_api_route(PATH, self._post, methods=["POST"])
        self.router.add_api_route(PATH, _wrong_method, methods=["GET"], include_in_schema=False)
        self._settings = settings
        self._folder = data_dir / "uploads"
        self._spare_folder: Path | None = None
        self._ledger = Ledger(data_dir / "uploads.sqlite3", self.name, faults, clock)
        self._names = ChannelNames(self.name)
        self._overloaded = PassingFault(faults, clock, self.name, "uploads-refused")
        self._lock = threading.Lock()
        self._wake = threading.Event()
        self._waiting: dict[str, tuple[Spooled, float]] = {}  # with the time each arrived
        self._in_hand: dict[str, Spooled] = {}
        self._finished: list[Path] = []
        self._disk_failed = False
        self._bytes_arriving = 0
        self._allowance = float(settings.max_calls_per_minute)
        self._allowance_at_s = clock.monotonic_s()

    def start(self) -> None:
        self._ledger.get("")  # refuses a ledger from a newer release
        with self._lock:
            for spooled in spool.left_over(self._folder):
                if self._ledger.get(spooled.id) is None:
                    self._waiting.setdefault(spooled.id, (spooled, -float("inf")))
                else:
                    spool.remove(spooled.path)
        super().start()

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()
        super().stop()
        self._close()

    async def _post(self, request: Request) -> PlainTextResponse:
        try:
            form = await self._read_form(request)
            self._check_key(form)
            await asyncio.to_thread(self._accept, form)
        except _RefusedError as refusal:
            if refusal.status != 417:  # SDRTrunk's probe is answered with this, and is no mistake
                sender = request.client.host if request.client else "an unknown address"
                self._count("refused", f"refused an upload from {sender}: {refusal}")
            return PlainTextResponse(f"{refusal}\n", refusal.status)
        return PlainTextResponse(f"{ACCEPTED}\n")

    async def _read_form(self, request: Request) -> FormReader:
        limit = self._settings.max_size_mb * 1024 * 1024
        too_large = _RefusedError(
            413, f"Larger than the limit of {self._settings.max_size_mb:g} MB."
        )
        received = 0
        try:
            if int(request.headers.get("content-length", 0)) > limit:
                raise too_large
            form = FormReader(request.headers.get("content-type", ""))
            async with asyncio.timeout(BODY_TIMEOUT_S):
                async for chunk in request.stream():
                    received += len(chunk)
                    self._bytes_arriving += len(chunk)
                    if received > limit:
                        raise too_large
                    if self._bytes_arriving > MAX_BYTES_ARRIVING:
                        raise _RefusedError(503, "Too many large uploads at once.")
                    form.feed(chunk)
        except ValueError:
            raise _RefusedError(400, "Not a multipart content") from None
        except (TimeoutError, ClientDisconnect):
            raise _RefusedError(408, "The upload did not finish.") from None
        finally:
            self._bytes_arriving -= received
        return form

    def _check_key(self, form: FormReader) -> None:
        given = form.fields.get("key", "").strip().encode()
        if not hmac.compare_digest(given, self._settings.key.get_secret_value().strip().encode()):
            system, talkgroup = system_of(form.fields), parse_call(form.fields).talkgroup
            raise _RefusedError(
                401, f"Invalid API key for system {system or 0} talkgroup {talkgroup or 0}."
            )

    def _accept(self, form: FormReader) -> None:
        call = parse_call(form.fields)
        if len(form.audio) <= _WAV_HEADER_BYTES:
            missing = "audio" if call.talkgroup else "talkgroup"
            raise _RefusedError(417, f"Incomplete call data: no {missing}")
        if not self._settings.wants(call.talkgroup, call.patches):
            self._count("filtered")
            return
        self._spend_allowance()
        container = probe(io.BytesIO(form.audio))
        if container is None:
            raise _RefusedError(415, "The audio is not WAV, MP3, M4A, AAC, FLAC or Ogg.")
        if container.duration_s > self._settings.max_length_s:
            raise _RefusedError(413, f"Longer than the limit of {self._settings.max_length_s:g} s.")
        facts = repr((system_of(form.fields), call.talkgroup, call.started_at_s)).encode()
        call_id = hashlib.sha256(facts + form.audio).hexdigest()[:32]
        latest_start_s = self._clock.now_s() - container.duration_s
        if call.started_at_s is None or call.started_at_s > self._clock.now_s():
            call = replace(call, started_at_s=latest_start_s)
        self._keep(self._folder / f"{call_id}{container.suffix}", form.audio, call)

    def _spend_allowance(self) -> None:
        per_minute = self._settings.max_calls_per_minute
        with self._lock:
            now_s = self._clock.monotonic_s()
            earned = (now_s - self._allowance_at_s) * per_minute / 60
            self._allowance, self._allowance_at_s = min(per_minute, self._allowance + earned), now_s
            if self._allowance >= 1:
                self._allowance -= 1
                return
        self._overloaded.report(
            f"Calls are being refused: more than {per_minute} arrive each minute. "
            "Upload fewer talkgroups, or raise upload.max_calls_per_minute."
        )
        raise _RefusedError(429, f"More than {per_minute} calls a minute.")

    def _keep(self, path: Path, audio: bytes, call: Call) -> None:
        with self._lock:
            held = {key: each for key, (each, _) in self._waiting.items()} | self._in_hand
            if (same := held.get(path.stem)) and same.path != path:
                raise _RefusedError(507, "The call is being checked, but could not be stored.")
            if same or self._ledger.get(path.stem) is not None:
                self._count("duplicate")
                return
            if (
                len(held) >= MAX_WAITING_CALLS
                or sum(each.size for each in held.values()) > MAX_WAITING_BYTES
            ):
                self._overloaded.report(
                    f"Calls are being refused: {len(held)} are waiting to be checked. "
                    "Upload fewer talkgroups, or choose a smaller model."
                )
                raise _RefusedError(503, "Too many calls are waiting to be checked.")
            try:
                self._queue(spool.store(path, audio, call))
            except OSError as error:
                self._disk_failed = True
                self._failed(
                    "spool",
                    f"Uploads cannot be stored in {self._folder} ({error.strerror}). "
                    "Free some space, or correct the folder's permissions.",
                )
                # The alarm must still sound if it can; the error makes the recorder send again.
                with contextlib.suppress(OSError):
                    self._spare_folder = self._spare_folder or Path(tempfile.mkdtemp("-spotter"))
                    self._queue(spool.store(self._spare_folder / path.name, audio, call))
                raise _RefusedError(507, "The call could not be stored.") from None

    def _queue(self, spooled: Spooled) -> None:
        self._waiting[spooled.id] = (spooled, self._clock.monotonic_s())
        self._count("accepted")
        self._wake.set()

    def _run(self) -> None:
        self._ledger.save(forget_before_s=self._clock.now_s() - _REMEMBER_S)
        self._working()
        tidy_at_s = self._clock.monotonic_s() + 3600
        while not self._stopping.is_set() and self._clock.monotonic_s() < tidy_at_s:
            self._wake.clear()
            self._offer_waiting()
            self._remove_finished()
            self._overloaded.tick()
            if self._disk_failed:
                self._try_disk()
            self._wake.wait(0.5)

    def _offer_waiting(self) -> None:
        fresh_from_s = self._clock.monotonic_s() - _FRESH_S
        with self._lock:
            waiting = sorted(self._waiting.values(), key=lambda each: each[1] < fresh_from_s)
            in_hand = Counter(self._names.name_for(each.call) for each in self._in_hand.values())
        full = set()  # a flood on one talkgroup must not hold up another
        for spooled, arrived_at_s in waiting:
            channel = self._names.name_for(spooled.call)
            is_backlog = arrived_at_s < fresh_from_s
            if channel in full or (is_backlog and in_hand[channel] >= _BACKLOG_IN_HAND):
                continue
            in_hand[channel] += 1
            recording = as_recording(spooled.call, spooled.path, self.name, channel)
            with self._lock:
                self._in_hand[spooled.id] = spooled
            taken = self._sink.recording(
                replace(recording, on_checked=partial(self._checked, spooled))
            )
            with self._lock:
                (self._waiting if taken else self._in_hand).pop(spooled.id)
            if not taken:
                full.add(channel)

    def _checked(self, spooled: Spooled, failure: str | None) -> None:
        if failure:
            self._count("skipped", f"a call on {spooled.call.channel or self.name}: {failure}")
        self._ledger.put(spooled.id, {}, self._clock.now_s())
        with self._lock:
            self._in_hand.pop(spooled.id, None)
            self._finished.append(spooled.path)
        self._wake.set()
        if self._stopping.is_set():
            self._close()

    def _remove_finished(self) -> None:
        with self._lock:
            finished, self._finished = self._finished, []
        self._ledger.save()
        for path in finished:
            spool.remove(path)

    def _close(self) -> None:
        self._remove_finished()
        self._ledger.close()
        if self._spare_folder:
            with contextlib.suppress(OSError):
                self._spare_folder.rmdir()

    def _try_disk(self) -> None:
        with contextlib.suppress(OSError):
            trial = spool.store(self._folder / "trial.part", bytes(256 * 1024), Call())
            spool.remove(trial.path)
            self._disk_failed = False
            self._faults.clear(self.name, "spool")


def _wrong_method() -> PlainTextResponse:
    return PlainTextResponse("Unsupported method\n", 405, {"Allow": "POST"})
