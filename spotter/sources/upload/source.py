"""The Rdio Scanner and OpenMHz upload APIs, as trunk-recorder and SDRTrunk speak them.

Serve `router` with uvicorn's `http="h11"`: httptools drops the body of SDRTrunk's uploads,
which ask for an upgrade to HTTP/2.
"""

import asyncio
import hashlib
import hmac
import io
import logging
import threading
from collections.abc import Mapping
from dataclasses import replace
from urllib.parse import unquote_plus

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse

from spotter.settings.sources import UploadSettings
from spotter.sources.base import Source, SourceContext, short_line
from spotter.sources.formats.probe import Container, lasts_longer, probe
from spotter.sources.recorders.call import CallInfo
from spotter.sources.refusals import Refusals
from spotter.sources.talkgroups import Talkgroups
from spotter.sources.upload.arriving import Arriving
from spotter.sources.upload.forms import (
    UploadError,
    from_openmhz,
    parse_call,
    read_form,
    system_of,
)
from spotter.sources.upload.queue import OVERLOADED_FOR_S, UploadQueue
from spotter.sources.upload.spool import FLAG_ALONE

PATH = "/api/call-upload"
OPENMHZ_PATH = "/{system}/upload"
AUTHORIZE_PATH = "/{system}/authorize"  # SDRTrunk uploads nothing until this answers 200
ACCEPTED = "Call imported successfully."  # SDRTrunk looks for exactly this
_PROBE_ANSWER = "Incomplete call data: no talkgroup"  # SDRTrunk's test, which is no mistake
_TIDY_EVERY_S = 3600.0
_WAV_HEADER_BYTES = 44
_MAX_KEY_BYTES = 4096

logging.getLogger("python_multipart").setLevel(logging.CRITICAL)  # it logs every malformed form


class UploadSource(Source):
    COUNTERS = ("accepted", "refused", "skipped", "filtered", "duplicate")

    def __init__(self, settings: UploadSettings, context: SourceContext) -> None:
        super().__init__(settings.name, context)
        self.router = APIRouter()
        for path in (PATH, OPENMHZ_PATH):
            self.router.add_api_route(path, self._post, methods=["POST"])
            self.router.add_api_route(path, _wrong_method, methods=["GET"])
        self.router.add_api_route(AUTHORIZE_PATH, self._authorize, methods=["POST"])
        self._settings = settings
        self._talkgroups = Talkgroups(settings, context)
        self._queue = UploadQueue(self._talkgroups, self._status, context)
        self._arriving = Arriving(self._status)
        self._wrong_key, self._bad_audio = Refusals(self._clock), Refusals(self._clock)
        self._unread = Refusals(self._clock)
        self._lock = threading.Lock()
        self._allowance = float(settings.max_calls_per_minute)
        self._allowance_at_s = self._clock.monotonic_s()

    def start(self) -> None:
        self._queue.open()
        super().start()

    def stop(self) -> None:
        self._stopping.set()
        self._queue.backlog.changed.set()
        super().stop()
        self._queue.close()

    async def _authorize(self, request: Request) -> PlainTextResponse:
        try:
            async with self._arriving.body(request, _MAX_KEY_BYTES) as body:
                sent = b"".join([chunk async for chunk in body]).decode(errors="replace")
        except UploadError as refusal:
            return self._refuse(request, refusal)
        key = sent.removeprefix("api_key=")  # SDRTrunk does not escape it, but others would
        recorder = _recorder(request, from_openmhz({}, request.path_params["system"]))
        if self._is_let_in(recorder, key, unquote_plus(key)):
            return PlainTextResponse("OK\n")
        return self._refuse(request, UploadError(403, "Invalid API key."))

    async def _post(self, request: Request) -> PlainTextResponse:
        try:
            fields, audio = await self._read(request)
            if system := request.path_params.get("system"):
                fields = from_openmhz(fields, system)
            recorder = _recorder(request, fields)
            call = parse_call(fields, request.headers.get("user-agent", ""))
            if "key" not in fields or not self._is_let_in(recorder, fields["key"]):
                about = f"system {system_of(fields) or 0} talkgroup {call.talkgroup or 0}"
                raise UploadError(401, f"Invalid API key for {about}.")
            await asyncio.to_thread(self._accept, call, audio, system_of(fields), recorder)
        except UploadError as refusal:
            return self._refuse(request, refusal)
        return PlainTextResponse(f"{ACCEPTED}\n")

    async def _read(self, request: Request) -> tuple[dict[str, str], bytes]:
        limit_bytes, address = round(self._settings.max_size_mb * 1024**2), _address(request)
        try:
            async with self._arriving.body(request, limit_bytes) as body:
                form = await read_form(request.headers, body, limit_bytes)
        except UploadError as refusal:
            if refusal.status != 400:  # what is not a form is no recorder's
                advice = "Check its network, and upload.max_size_mb."
                message = f"Every upload from {address} is being refused. {refusal} {advice}"
                self._unread.refused(address, message)
            raise
        self._unread.accepted(address)
        return form

    def _refuse(self, request: Request, refusal: UploadError) -> PlainTextResponse:
        if str(refusal) != _PROBE_ANSWER:
            self._status.count("refused", f"refused an upload from {_address(request)}: {refusal}")
        return PlainTextResponse(f"{refusal}\n", refusal.status)

    def _is_let_in(self, recorder: str, *spellings: str) -> bool:
        key = self._settings.key.get_secret_value().strip().encode()
        if any(hmac.compare_digest(each.strip().encode(), key) for each in spellings):
            self._wrong_key.accepted(recorder)
            return True
        self._wrong_key.refused(
            recorder,
            f"The recorder at {recorder} has the wrong key, so its calls are not being "
            "checked. Give it the key in [upload], or stop it if it is not yours.",
        )
        return False

    def _accept(self, call: CallInfo, audio: bytes, system: str | None, recorder: str) -> None:
        has_audio = len(audio) > _WAV_HEADER_BYTES
        if not (has_audio or call.talkgroup or call.emergency):
            raise UploadError(417, _PROBE_ANSWER)
        if not self._talkgroups.admits(call):
            self._status.count("filtered")
            return
        if not call.emergency:
            self._spend_allowance()
        try:
            container = self._check_audio(audio)
        except UploadError as refusal:
            self._note_bad_audio(recorder, str(refusal))
            if call.emergency:
                self._store(call, b"", Container(FLAG_ALONE), system)
            raise
        self._bad_audio.accepted(recorder)
        self._store(call, audio, container, system)

    def _check_audio(self, audio: bytes) -> Container:
        if len(audio) <= _WAV_HEADER_BYTES:
            raise UploadError(417, "Incomplete call data: no audio")
        if (container := probe(io.BytesIO(audio))) is None:
            raise UploadError(415, "The audio is not WAV, MP3, M4A, AAC, FLAC or Ogg.")
        limit_s = self._settings.max_length_s
        if container.duration_s > limit_s or lasts_longer(io.BytesIO(audio), limit_s):
            raise UploadError(413, f"Longer than the limit of {limit_s:g} s.")
        return container

    def _store(self, call: CallInfo, audio: bytes, file: Container, system: str | None) -> None:
        # A copy without the flag may have come first, as from the recorder's other uploader.
        facts = (system, call.talkgroup, call.started_at_s, *[call.speakers] * call.emergency)
        call_id = hashlib.sha256(repr(facts).encode() + audio).hexdigest()[:32]
        if call.started_at_s is None or call.started_at_s > self._clock.now_s():
            call = replace(call, started_at_s=self._clock.now_s() - file.duration_s)
        self._queue.add(f"{call_id}{file.suffix}", audio, call)

    def _note_bad_audio(self, recorder: str, cause: str) -> None:
        self._bad_audio.refused(
            recorder,
            f"Every call from the recorder at {recorder} is being refused. {cause.rstrip('.')}. "
            "Check the recorder's audio format, and upload.max_length_s.",
        )

    def _spend_allowance(self) -> None:
        per_minute = self._settings.max_calls_per_minute
        with self._lock:
            now_s = self._clock.monotonic_s()
            earned = (now_s - self._allowance_at_s) * per_minute / 60
            self._allowance, self._allowance_at_s = min(per_minute, self._allowance + earned), now_s
            if self._allowance >= 1:
                self._allowance -= 1
                return
        message = (
            f"Calls are being refused: more than {per_minute} arrive each minute. "
            "Upload fewer talkgroups, or raise upload.max_calls_per_minute."
        )
        self._status.report("uploads-refused", message, OVERLOADED_FOR_S)
        raise UploadError(429, f"More than {per_minute} calls a minute.")

    def _run(self) -> None:
        self._queue.forget_old_calls()
        self._working()
        tidy_at_s = self._clock.monotonic_s() + _TIDY_EVERY_S
        while not self._stopping.is_set() and self._clock.monotonic_s() < tidy_at_s:
            self._queue.step()
            self._status.clear_expired()
            self._status.report_or_clear("wrong-key", self._wrong_key.trouble())
            self._status.report_or_clear("bad-audio", self._bad_audio.trouble())
            self._status.report_or_clear("uploads-unread", self._unread.trouble())
            self._queue.backlog.changed.wait(0.5)


def _address(request: Request) -> str:
    return short_line(request.client.host) if request.client else "an unknown address"


def _recorder(request: Request, fields: Mapping[str, str]) -> str:
    """One trunk-recorder has a key for each of its systems, and only some may be wrong."""
    return f"{_address(request)} (system {system_of(fields) or 0})"


def _wrong_method() -> PlainTextResponse:
    return PlainTextResponse("Unsupported method\n", 405, {"Allow": "POST"})
