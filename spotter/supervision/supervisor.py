"""Watches the station as a fire panel watches its wiring."""

from pathlib import Path
from typing import Any

from spotter.clock import Clock
from spotter.events import Event
from spotter.settings.config import Config
from spotter.supervision.panel import FaultPanel
from spotter.supervision.probes import Probes

METRICS_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class Supervisor:
    """Hand it every event. `start()` it before the model loads; listening begins at `ready`."""

    def __init__(
        self, config: Config, panel: FaultPanel, clock: Clock, data_dir: Path, probes: Probes
    ) -> None:
        raise NotImplementedError

    def __call__(self, event: Event) -> None:
        raise NotImplementedError

    def start(self) -> None:
        raise NotImplementedError

    def stopping(self) -> None:
        """Call as the sources are closed, before the transmissions in hand are finished."""
        raise NotImplementedError

    def stop(self) -> None:
        raise NotImplementedError

    def reconfigure(self, config: Config) -> None:
        raise NotImplementedError

    def health(self) -> list[str]:
        """Why it cannot do its whole job; empty when well."""
        raise NotImplementedError

    def metrics(self) -> bytes:
        """To be served as METRICS_CONTENT_TYPE."""
        raise NotImplementedError

    def snapshot(self) -> dict[str, Any]:
        """For the console. Times are ISO 8601.

        {"time", "started", "version", "model",
         "state": "starting" | "listening" | "trouble" | "deaf" | "stopping",
         "channels": [{"source", "channel", "level_dbfs" | null, "lag_s", "last_heard" | null,
                       "unchecked_s", "listening": bool}],
         "faults": [{"source", "cause", "message", "since", "deaf": bool, "settling": bool}],
         "self_test": {"passed": bool | null, "last_run" | null, "last_passed" | null, "message"},
         "heartbeat": null | {"last_sent" | null},
         "destinations": [as Notifier.status()]}
        """
        raise NotImplementedError

    def gaps(self, from_s: float, to_s: float) -> list[dict[str, Any]]:
        """Time not listening that touches the span, oldest first. Empty: it was listening.

        [{"from", "to" (null while it lasts), "duration_s", "source" (null for all), "message",
          "reason": "stopped" | "crashed" | "fault" | "unrecorded"}]
        """
        raise NotImplementedError
