"""What Ray Serve runs in each replica's process."""

import asyncio
import ipaddress
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import ray
from ray import serve
from starlette.requests import Request as HttpRequest
from starlette.responses import Response

from spotter.cluster.batches import BatchRunner
from spotter.cluster.endpoint import Endpoint
from spotter.cluster.site_tokens import SiteTokens
from spotter.core.clock import SystemClock
from spotter.core.hearing import Request
from spotter.running.model_setup import trial_request
from spotter.settings.recogniser import RecogniserSettings
from spotter.workers.wire import AnswerBody, identity_of


class Replica:
    def __init__(
        self, model: str, settings: RecogniserSettings, batch_limit: int, tokens: SiteTokens
    ) -> None:
        from spotter.recognition.recogniser import load_recogniser

        _keep_to_loopback_node()
        self._runner = BatchRunner(load_recogniser(model, settings), trial_request(), SystemClock())
        self._model_thread = ThreadPoolExecutor(1, "model")
        # With no time to wait, a batch is whatever arrived while the last one was running.
        batched: Any = serve.batch(max_batch_size=batch_limit, batch_wait_timeout_s=0.0)

        async def recognise(requests: list[Request]) -> list[AnswerBody | None]:
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._model_thread, self._runner.run, requests)

        self._endpoint = Endpoint(identity_of(model), tokens, batched(recognise))

    async def __call__(self, http: HttpRequest) -> Response:
        return await self._endpoint.respond(http)

    async def check_health(self) -> None:
        self._runner.check_health()


def _keep_to_loopback_node() -> None:
    """Serve opens a gRPC port on every interface once a replica is built, and has no setting."""
    node_ip = ray.util.get_node_ip_address()
    try:
        address = ipaddress.ip_address(node_ip)
    except ValueError:  # a host name
        return
    if not address.is_loopback:
        return
    from ray.serve._private import replica

    internals: Any = replica
    add_port = internals.add_port_to_grpc_server
    host = f"[{address}]" if address.version == 6 else str(address)
    internals.add_port_to_grpc_server = lambda server, wanted: add_port(
        server, wanted.replace("[::]", host)
    )
