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
from dataclasses import replace

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse
from starlette.requests import ClientDisconnect

from spotter.settings.sources import UploadSettings
from spotter.sources.base import Source, SourceContext, short_line
from spotter.sources.formats.probe import Container, probe
from spotter.sources.refusals import Refusals
from spotter.sources.upload.forms import (
    FormReader,
    UploadError,
    from_openmhz,
    parse_call,
    system_of,
)
from spotter.sources.upload.queue import OVERLOADED_FOR_S, UploadQueue

PATH = "/api/call-upload"
OPENMHZ_PATH = "/{system}/upload"
ACCEPTED = "Call imported successfully."  # SDRTrunk looks for exactly this
MAX_BYTES_ARRIVING = 128 * 1024**2
BODY_TIMEOUT_S = 120.0
_PROBE_ANSWER = "Incomplete call data: no talkgroup"  # SDRTrunk's test, which is no mistake
_TIDY_EVERY_S = 3600.0
_WAV_HEADER_BYTES = 44

logging.getLogger("python_multipart").setLevel(logging.CRITICAL)  # it logs every malformed form


class UploadSource(Source):
    COUNTERS = ("accepted", "refused", "skipped", "filtered", "duplicate")

    def __init__(self, settings: UploadSettings, context: SourceContext) -> None:
        super().__init__(settings.name, context)
        self.router = APIRouter()
        for path in (PATH, OPENMHZ_PATH):
            self.router.add_api_route(path, self._post, methods=["POST"])
            self.router.add_api_route(path, _wrong_method, methods=["GET"])
        self._settings = settings
        self._queue = UploadQueue(self._status, context)
        self._wrong_key, self._bad_audio = Refusals(self._clock), Refusals(self._clock)
        self._lock = threading.Lock()
        self._bytes_arriving = 0
        self._allowance = float(settings.max_calls_per_minute)
        self._allowance_at_s = self._clock.monotonic_s()

    def start(self) -> None:
        self._queue.open()
        super().start()

    def stop(self) -> None:
        self._stopping.set()
        self._queue.changed.set()
        super().stop()
        self._queue.close()

    async def _post(self, request: Request) -> PlainTextResponse:
        address = request.client.host if request.client else "an unknown address"
        try:
            form = await self._read_form(request)
            if system := request.path_params.get("system"):
                form.fields = from_openmhz(form.fields, system)
            # One trunk-recorder has a key for each of its systems, and only some may be wrong.
            recorder = f"{short_line(address)} (system {system_of(form.fields) or 0})"
            self._check_key(form, recorder)
            await asyncio.to_thread(self._accept, form, recorder)
        except UploadError as refusal:
            if str(refusal) != _PROBE_ANSWER:
                self._status.count("refused", f"refused an upload from {address}: {refusal}")
            return PlainTextResponse(f"{refusal}\n", refusal.status)
        return PlainTextResponse(f"{ACCEPTED}\n")

    async def _read_form(self, request: Request) -> FormReader:
        limit = self._settings.max_size_mb * 1024 * 1024
        too_large = UploadError(413, f"Larger than the limit of {self._settings.max_size_mb:g} MB.")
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
                        raise UploadError(503, "Too many large uploads at once.")
                    form.feed(chunk)
        except ValueError:
            raise UploadError(400, "Not a multipart content") from None
        except (TimeoutError, ClientDisconnect):
            raise UploadError(408, "The upload did not finish.") from None
        finally:
            self._bytes_arriving -= received
        return form

    def _check_key(self, form: FormReader, recorder: str) -> None:
        given = form.fields.get("key", "").strip().encode()
        if hmac.compare_digest(given, self._settings.key.get_secret_value().strip().encode()):
            self._wrong_key.accepted(recorder)
            return
        if "key" in form.fields:  # with or without audio: SDRTrunk probes until its key is taken
            self._wrong_key.refused(
                recorder,
                f"The recorder at {recorder} has the wrong key, so its calls are not being "
                "checked. Give it the key in [upload], or stop it if it is not yours.",
            )
        system, talkgroup = system_of(form.fields), parse_call(form.fields).talkgroup
        raise UploadError(
            401, f"Invalid API key for system {system or 0} talkgroup {talkgroup or 0}."
        )

    def _accept(self, form: FormReader, recorder: str) -> None:
        call = parse_call(form.fields)
        is_wanted = self._settings.wants(call.talkgroup, call.patches)
        if len(form.audio) <= _WAV_HEADER_BYTES:
            if not call.talkgroup:
                raise UploadError(417, _PROBE_ANSWER)
            if is_wanted:
                self._note_bad_audio(recorder, "It has no audio.")
            raise UploadError(417, "Incomplete call data: no audio")
        if not is_wanted:
            self._status.count("filtered")
            return
        self._spend_allowance()
        container = self._check_audio(form.audio, recorder)
        facts = repr((system_of(form.fields), call.talkgroup, call.started_at_s)).encode()
        call_id = hashlib.sha256(facts + form.audio).hexdigest()[:32]
        latest_start_s = self._clock.now_s() - container.duration_s
        if call.started_at_s is None or call.started_at_s > self._clock.now_s():
            call = replace(call, started_at_s=latest_start_s)
        self._queue.add(f"{call_id}{container.suffix}", form.audio, call)

    def _check_audio(self, audio: bytes, recorder: str) -> Container:
        container = probe(io.BytesIO(audio))
        if container is None:
            refusal = UploadError(415, "The audio is not WAV, MP3, M4A, AAC, FLAC or Ogg.")
        elif container.duration_s > (limit_s := self._settings.max_length_s):
            refusal = UploadError(413, f"Longer than the limit of {limit_s:g} s.")
        else:
            self._bad_audio.accepted(recorder)
            return container
        self._note_bad_audio(recorder, str(refusal))
        raise refusal

    def _note_bad_audio(self, recorder: str, cause: str) -> None:
        self._bad_audio.refused(
            recorder,
            f"Every call from the recorder at {recorder} is being refused. {cause} "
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
            self._queue.changed.wait(0.5)


def _wrong_method() -> PlainTextResponse:
    return PlainTextResponse("Unsupported method\n", 405, {"Allow": "POST"})
