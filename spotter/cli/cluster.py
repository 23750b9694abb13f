"""`spotter cluster`."""

import contextlib
import signal
import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spotter.cli.options import ConfigOption, JsonOption, read_config
from spotter.cli.output import counted, say
from spotter.core.errors import UsageError
from spotter.core.events import to_json

if TYPE_CHECKING:
    from spotter.cluster.plan import ClusterPlan

DEFAULT_PORT = 8471

AddressOption = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help='A running Ray cluster, or "auto". Else a try-out.'),
]
PortOption = Annotated[int, typer.Option(min=1, max=65535, help="The port that sites use.")]

app = typer.Typer(
    name="cluster", help="Recognise on a Ray cluster, for many channels.", no_args_is_help=True
)


@app.command()
def serve(
    address: AddressOption = None,
    model: Annotated[str, typer.Option(help="The same model as the sites'.")] = "small",
    replicas: Annotated[int, typer.Option(min=1, max=1000, help="Copies always running.")] = 1,
    max_replicas: Annotated[
        int | None, typer.Option(min=1, max=1000, help="Add copies under load, up to this many.")
    ] = None,
    threads: Annotated[int, typer.Option(min=1, max=256, help="Cores for each replica.")] = 2,
    gpus: Annotated[
        float, typer.Option(min=0, max=1, help="GPU for each replica: 1, or a share such as 0.5.")
    ] = 0,
    host: Annotated[str, typer.Option(help="0.0.0.0 lets other machines in.")] = "127.0.0.1",
    port: PortOption = DEFAULT_PORT,
    token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Sites' tokens, one a line. Else SPOTTER_CLUSTER_TOKEN."),
    ] = None,
    nodes: Annotated[int, typer.Option(min=1, max=8, help="Ray nodes in a try-out.")] = 1,
) -> None:
    """Start the recogniser on a Ray cluster, or on this machine as a try-out."""
    from spotter.cluster.plan import ClusterPlan, prepare_for_ray
    from spotter.cluster.site_tokens import load_tokens
    from spotter.speech.store import ensure_model

    if max_replicas is not None and max_replicas < replicas:
        raise UsageError("--max-replicas is less than --replicas. Raise it, or leave it out.")
    if address is not None and nodes > 1:
        raise UsageError("--nodes is for a try-out. Add nodes to a cluster with `ray start`.")
    tokens = load_tokens(token_file)
    plan = ClusterPlan(model, tokens, replicas, max_replicas or replicas, threads, gpus, host, port)
    prepare_for_ray()
    ensure_model(model)  # so that a mistyped name does not take down replicas that work
    if address is None:
        _try_out(plan, nodes)
        return
    from spotter.cluster.deployment import connected

    with connected(address):
        _deploy(plan)
    say(f"It runs until: spotter cluster stop --address {address}")


@app.command()
def stop(address: AddressOption = None, port: PortOption = DEFAULT_PORT) -> None:
    """Take the recogniser off a Ray cluster, or end the try-out. Sites carry on locally."""
    if address is None:
        from spotter.cluster.tryout import stop_tryout

        none = f"No try-out is running on port {port}. For a cluster, give --address."
        say("Stopped the try-out." if stop_tryout(port) else none)
        return
    from spotter.cluster.plan import prepare_for_ray

    prepare_for_ray()
    from spotter.cluster.deployment import connected, withdraw

    with connected(address):
        was_running = withdraw()
    say("Stopped the recogniser." if was_running else "The recogniser was not running there.")


@app.command()
def overhead(
    calls: Annotated[int, typer.Option(min=2, max=10_000, help="Calls each way.")] = 30,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """From a site, time the same call locally and on its cluster."""
    from spotter.cluster.overhead import measure_overhead

    settings = read_config(config)
    if not settings.recogniser.url:
        raise UsageError("No cluster is set. Give --config a file with [recogniser] url and token.")
    result = measure_overhead(settings, calls)
    if as_json:
        say(to_json({"type": "overhead", "model": settings.model, **asdict(result)}))
        return
    say(
        f'Medians of {calls} calls with a {result.clip_s:.1f} s clip and "{settings.model}":\n'
        f"  local     {1000 * result.local_s:6.0f} ms\n"
        f"  remote    {1000 * result.remote_s:6.0f} ms\n"
        f"  overhead  {1000 * result.overhead_s:6.0f} ms, {result.overhead_s / result.local_s:.1%} "
        f"of a local call (95th percentile {1000 * result.overhead_p95_s:.0f} ms)\n"
        f"{result.same_hearings} of {calls} answers were identical to the local one."
    )


def _try_out(plan: "ClusterPlan", nodes: int) -> None:
    from spotter.cluster.tryout import start_tryout

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), start_tryout(plan, nodes) as address:
        from spotter.cluster.deployment import connected

        say(f"Started Ray at {address}, with {counted(nodes, 'node')}.")
        with connected(address):
            signal.signal(signal.SIGTERM, signal.default_int_handler)  # Ray has set its own
            _deploy(plan)
            say("This try-out runs until Ctrl-C, or `spotter cluster stop`.")
            while True:
                time.sleep(60)


def _deploy(plan: "ClusterPlan") -> None:
    from spotter.cluster.deployment import deploy

    say(f'Starting {counted(plan.replicas, "replica")} of "{plan.model}".')
    url = deploy(plan, say)
    say(
        f'Ready. In each site\'s config:\n\nmodel = "{plan.model}"\n[recogniser]\n'
        f'url = "{url}"\ntoken = "<its token>"\n'
    )
