"""Puts the recogniser on a Ray cluster, and takes it off. Call `prepare_for_ray` first."""

import contextlib
import logging
import socket
from collections.abc import Callable, Iterator
from typing import Any

import ray
from ray import serve
from ray.exceptions import RayError

from spotter.cluster.plan import ClusterPlan
from spotter.cluster.replica import Replica
from spotter.core.errors import SpotterError, UsageError
from spotter.settings.recogniser import RecogniserSettings
from spotter.workers.sizing import size_for
from spotter.workers.wire import ROUTE

APPLICATION = "spotter"
MAX_QUEUED_REQUESTS = 256  # at each proxy; more are refused at once
REQUEST_LIMIT_S = 65.0  # just over the longest deadline that a site can set
_CONNECT_LIMIT_S = 5.0
_LOGGING = {"log_level": "WARNING", "enable_access_log": False}
_ENVIRONMENT = {
    # A hop costs far less than a wait behind another clip, so the proxy's node is not preferred.
    "RAY_SERVE_PROXY_PREFER_LOCAL_NODE_ROUTING": "0",
    "OPENBLAS_NUM_THREADS": "1",
}


@contextlib.contextmanager
def connected(address: str) -> Iterator[None]:
    if address != "auto":
        _require_listener(address)
    try:
        ray.init(
            address,
            logging_level=logging.ERROR,
            log_to_driver=False,
            runtime_env={"env_vars": _ENVIRONMENT},
        )
    except (RayError, ConnectionError, RuntimeError, ValueError) as error:
        raise UsageError(
            f"{address}: cannot join that Ray cluster ({str(error).strip()}). Run this on one of "
            "its nodes, with the same Ray, Python and RAY_AUTH_TOKEN."
        ) from None
    logging.getLogger("ray.serve").setLevel(logging.ERROR)
    try:
        yield
    finally:
        ray.shutdown()


def deploy(plan: ClusterPlan, say: Callable[[str], None]) -> str:
    """Starts or replaces the replicas. Returns the URL for sites, once they are answering."""
    have = ray.cluster_resources()
    for name, each in (("CPU", plan.threads), ("GPU", plan.gpus)):
        if have.get(name, 0) < each * plan.replicas:
            say(
                f"The replicas need {each * plan.replicas:g} {name}s, and the cluster has "
                f"{have.get(name, 0):g}. Waiting for nodes to join; or ask for fewer."
            )
    nodes = [node for node in ray.nodes() if node["Alive"]]
    machines = {node["NodeManagerAddress"] for node in nodes}
    try:
        serve.start(
            # Nodes on one machine cannot all have the port.
            proxy_location="EveryNode" if len(machines) == len(nodes) else "HeadOnly",
            http_options={
                "host": plan.host,
                "port": plan.port,
                "request_timeout_s": REQUEST_LIMIT_S,
            },
            logging_config=_LOGGING,
        )
        serve.run(_application(plan), name=APPLICATION, route_prefix=ROUTE)
    except (RayError, RuntimeError, TimeoutError, serve.exceptions.RayServeException) as error:
        raise SpotterError(
            f"The recogniser did not start ({_cause_of(error)}). Check that every node has this "
            f"release of spotter, can load the model, and has port {plan.port} free."
        ) from None
    # If Serve was running already, it has kept its own address.
    http = serve.context._get_global_client().http_config
    host = socket.gethostname() if http.host in ("0.0.0.0", "::") else str(http.host)
    return f"http://{f'[{host}]' if ':' in host else host}:{http.port}"


def withdraw() -> bool:
    """False if it was not there. Other applications, and Ray itself, are left running."""
    applications = set(serve.status().applications)
    if APPLICATION not in applications:
        return False
    if applications == {APPLICATION}:
        serve.shutdown()  # frees the port as well
    else:
        serve.delete(APPLICATION)
    return True


def _application(plan: ClusterPlan) -> Any:
    settings = RecogniserSettings(
        device="auto" if plan.gpus else "cpu", threads=plan.threads, workers=1
    )
    batch_limit = size_for(settings, plan.threads, bool(plan.gpus)).batch_limit
    scale: dict[str, Any] = {"num_replicas": plan.replicas}
    if plan.max_replicas > plan.replicas:
        scale = {
            "autoscaling_config": {
                "min_replicas": plan.replicas,
                "max_replicas": plan.max_replicas,
                # A clip that queues is a late alert, so a processor is kept partly idle.
                "target_ongoing_requests": batch_limit / 2 if plan.gpus else 0.7,
                "look_back_period_s": 15.0,
                "upscale_delay_s": 0.0,
                "downscale_delay_s": 900.0,  # an incident's traffic comes in waves
            }
        }
    deployment: Any = serve.deployment(
        name="recogniser",
        ray_actor_options={"num_cpus": plan.threads, "num_gpus": plan.gpus},
        max_ongoing_requests=2 * batch_limit,  # one batch in the model, and the next
        max_queued_requests=MAX_QUEUED_REQUESTS,
        max_constructor_retry_count=3,
        health_check_period_s=2.0,
        health_check_timeout_s=15.0,
        graceful_shutdown_wait_loop_s=0.5,
        logging_config=_LOGGING,
        **scale,
    )
    return deployment(Replica).bind(plan.model, settings, batch_limit, plan.tokens)


def _require_listener(address: str) -> None:
    """Ray itself would go on trying for minutes."""
    host, _, port = address.rpartition(":")
    if "/" in host or not host or not port.isdecimal() or int(port) > 65535:
        raise UsageError(f'--address: "{address}" is not HOST:PORT of a Ray head, or "auto".')
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_LIMIT_S).close()
    except OSError as error:
        raise UsageError(
            f"{address}: no Ray cluster answers there ({error.strerror or error}). Start one "
            "with `ray start --head`, or leave out --address for a try-out."
        ) from None


def _cause_of(error: Exception) -> str:
    """Serve's error only says that it failed; its status ends with the replica's own."""
    text = str(error)
    with contextlib.suppress(Exception):
        deployments = serve.status().applications[APPLICATION].deployments
        text = "\n".join([text, *(each.message for each in deployments.values())])
    return (text.strip().splitlines() or [type(error).__name__])[-1].strip()
