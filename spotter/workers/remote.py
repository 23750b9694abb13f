"""Recognition on a cluster, from the site's side. It needs no Ray."""

import ssl
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from spotter.core.errors import InputError
from spotter.core.hearing import Hearing, Request
from spotter.settings.recogniser import RecogniserSettings
from spotter.workers import wire

_ATTEMPTS = 3  # within the deadline: a replica that dies takes its requests with it
_RETRY_AFTER_S = 0.1
_KEEP_ALIVE_S = 30.0

_Result = TypeVar("_Result")
_Model = TypeVar("_Model", bound=BaseModel)


class ClusterError(InputError):
    """`cause` is "unreachable", "slow", "failing", "token", "mismatch" or "refused"."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


class RemoteRecogniser:
    """Thread-safe. Whatever the network does, each call is over within `deadline_s`."""

    def __init__(self, settings: RecogniserSettings, identity: wire.RecogniserIdentity) -> None:
        assert settings.url and settings.token
        self.url = settings.url
        self._identity = identity
        self._deadline_s = settings.deadline_s
        self._client = httpx.Client(
            base_url=settings.url,
            headers={
                "authorization": f"Bearer {settings.token.get_secret_value()}",
                "content-type": "application/json",
                wire.IDENTITY_HEADER: identity.key,
            },
            limits=httpx.Limits(max_connections=None, keepalive_expiry=_KEEP_ALIVE_S),
            verify=ssl.create_default_context(),  # the system's authorities, or SSL_CERT_FILE
            trust_env=False,  # radio traffic is not for the office's web proxy
        )

    def close(self) -> None:
        self._client.close()

    def check(self) -> None:
        """Raises ClusterError unless a replica takes the token, and would hear as we do."""
        (outcome,) = self._within_deadline([self._compare])
        if outcome:
            raise outcome

    def ask(self, requests: Sequence[Request]) -> list[wire.AnswerBody | ClusterError]:
        """Each clip travels alone and all at once, so that the cluster can spread them."""
        return self._within_deadline([partial(self._ask, request) for request in requests])

    def recognise(self, requests: Sequence[Request]) -> list[Hearing]:
        hearings = []
        for outcome in self.ask(requests):
            if isinstance(outcome, ClusterError):
                raise outcome
            hearings.append(outcome.hearing)
        return hearings

    def _within_deadline(
        self, calls: Sequence[Callable[[float], _Result]]
    ) -> list[_Result | ClusterError]:
        # httpx times each read on its own, and a name look-up not at all.
        until_s = time.monotonic() + self._deadline_s
        futures = [_in_background(partial(call, until_s)) for call in calls]
        outcomes: list[_Result | ClusterError] = []
        for future in futures:
            try:
                outcomes.append(future.result(max(until_s - time.monotonic(), 0.0)))
            except ClusterError as error:
                outcomes.append(error)
            except TimeoutError:
                outcomes.append(self._too_slow())
            except Exception as error:  # whatever it was, the clip must still be heard locally
                why = f"could not be asked ({type(error).__name__}). Check [recogniser] url."
                outcomes.append(self._error("failing", why))
        return outcomes

    def _compare(self, until_s: float) -> None:
        self._refuse_mismatch(self._send("GET", wire.ABOUT_PATH, None, until_s))

    def _ask(self, request: Request, until_s: float) -> wire.AnswerBody:
        body = wire.RequestBody(request=request).model_dump_json()
        response = self._send("POST", wire.RECOGNISE_PATH, body, until_s)
        if response.status_code == httpx.codes.CONFLICT:
            self._refuse_mismatch(response)
        return self._read(wire.AnswerBody, response)

    def _refuse_mismatch(self, response: httpx.Response) -> None:
        theirs = self._read(wire.RecogniserIdentity, response)
        if difference := wire.difference(self._identity, theirs):
            raise self._error("mismatch", difference)

    def _send(self, method: str, path: str, body: str | None, until_s: float) -> httpx.Response:
        failure = self._too_slow()
        for attempt in range(_ATTEMPTS):
            time.sleep(attempt * _RETRY_AFTER_S)
            if (left_s := until_s - time.monotonic()) <= 0:
                break
            try:
                response = self._client.request(method, path, content=body, timeout=left_s)
            except httpx.ReadTimeout:
                raise self._too_slow() from None
            except httpx.TransportError as error:
                # Other errors can quote a header, and so the token.
                why = str(error) if isinstance(error, httpx.ConnectError) else type(error).__name__
                advice = "Check the network, and that `spotter cluster serve` is running."
                failure = self._error("unreachable", f"cannot be reached ({why}). {advice}")
                continue
            if not response.is_server_error:
                return response
            why = f"is failing (HTTP {response.status_code}). Look at its replicas and their logs."
            failure = self._error("failing", why)
        raise failure

    def _read(self, shape: type[_Model], response: httpx.Response) -> _Model:
        status = response.status_code
        if status == httpx.codes.UNAUTHORIZED:
            raise self._error("token", "refused the token. Check [recogniser] token.")
        if status in (413, 422):
            raise self._error("refused", f"refused a clip: {response.text[:200]!r}.")
        try:
            return shape.model_validate_json(response.content)
        except ValidationError:
            raise self._error(
                "unreachable",
                f"has no recogniser there (HTTP {status}). Check [recogniser] url, and that "
                "`spotter cluster serve` is running.",
            ) from None

    def _too_slow(self) -> ClusterError:
        return self._error(
            "slow",
            f"gave no answer within {self._deadline_s:g} s. Check the network; if it is busy, give "
            "it more replicas.",
        )

    def _error(self, cause: str, predicate: str) -> ClusterError:
        return ClusterError(cause, f"The cluster at {self.url} {predicate}")


def _in_background(call: Callable[[], _Result]) -> Future[_Result]:
    """On a daemon thread: an executor's would hold up the program's exit while one is stuck."""
    future: Future[_Result] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="cluster request", daemon=True).start()
    return future
