"""Watches the running program, and answers for its health."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from spotter import __version__
from spotter.core.clock import Clock, iso_time
from spotter.core.events import Event
from spotter.core.repeating import start_repeating
from spotter.settings.config import Config
from spotter.settings.error_messages import suggest
from spotter.supervision import checks
from spotter.supervision.checks import Condition
from spotter.supervision.downtime import Downtime
from spotter.supervision.faults import SHARED_PARTS, Fault, FaultTracker
from spotter.supervision.heartbeat import Heartbeat
from spotter.supervision.metrics import Metrics
from spotter.supervision.probes import ChannelStatus, Probes
from spotter.supervision.selftest import SelfTest
from spotter.supervision.silence import SilenceCheck, load_usual, save_usual
from spotter.supervision.systemd import Systemd

TICK_S = 0.5
FROZEN_AFTER_S = 10.0
_SAVE_USUAL_EVERY_S = 600.0
_FAILED = (
    "Supervision has failed ({error}), so other faults may go unnoticed. Restart spotter, and "
    "report this with its log."
)

_log = logging.getLogger(__name__)


class Supervisor:
    """Hand it every event. `start()` it before the model loads; listening begins at `ready`."""

    def __init__(
        self, config: Config, faults: FaultTracker, clock: Clock, data_dir: Path, probes: Probes
    ) -> None:
        self.reconfigure(config)
        self._faults, self._clock, self._data_dir, self._probes = faults, clock, data_dir, probes
        self._started_s = clock.now_s()
        self._phase = "starting"
        self._audio_check = checks.AudioCheck()
        self._silence_checks: dict[str, SilenceCheck] = {}
        self._usual, self._usual_saved_at_s = load_usual(data_dir), clock.monotonic_s()
        self._attendance = checks.Attendance(clock)
        self._clock_check = checks.ClockCheck(clock)
        self._downtime = Downtime(data_dir, clock, faults)
        self._self_test = SelfTest(clock, faults, probes.self_test)
        self._heartbeat = Heartbeat(clock, faults)
        self._systemd = Systemd()
        self._metrics = Metrics(self._readings)
        self._conditions: dict[tuple[str, str], Condition] = {}
        self._lags_s: dict[str, float] = {}
        self._free_disk_bytes: int | None = None
        self._watched_at_s = time.monotonic()
        self._stopped = threading.Event()
        self._threads: list[threading.Thread] = []
        faults.load_losses(data_dir)

    def __call__(self, event: Event) -> None:
        self._metrics.count(event, self._clock.now_s())
        self._attendance.note(event)
        if event["type"] == "ready" and self._phase == "starting":
            self._faults.audio_sources.update(self._probes.sources())
            self._downtime.begin()
            self._phase = "listening"
            self._systemd.ready()
        if event["type"] in ("ready", "reloaded"):
            self._warn_of_unused_limits()
        elif event["type"] == "trouble" and event.get("deaf"):  # it may be over by the next look
            self._open_gap(event["source"], event["cause"], event["message"])
        elif event.get("accepted_by") and event["cause"] == "no-audio":
            for check in self._silence_checks.values():
                check.retire(event["source"])

    def start(self) -> None:
        # A thread each, so that a slow disk, model or network cannot hold up the watching.
        for task in (self.watch, self.keep_record, self.test_itself, self.send_heartbeat):
            fault = "supervisor", f"{task.__name__.replace('_', '-')}-failed"
            self._threads.append(
                start_repeating(task, TICK_S, self._stopped, self._faults, fault, _FAILED)
            )

    def stopping(self) -> None:
        """Call as the sources are closed, before the transmissions in hand are finished."""
        if self._phase != "stopping":
            self._phase = "stopping"
            self._self_test.cancel()
            self._downtime.end()
            self._systemd.stopping()

    def stop(self) -> None:
        self.stopping()
        self._stopped.set()
        for thread in self._threads:
            thread.join(timeout=1)
        self._downtime.close()
        self._save_usual()
        self._faults.save_losses(self._data_dir)

    def reconfigure(self, config: Config) -> None:
        self._config, self._settings = config, config.supervision

    def watch(self) -> None:
        """One round of checks. This and the next three are what `start` repeats."""
        now_s = time.monotonic()
        away_s, self._watched_at_s = now_s - self._watched_at_s, now_s
        step_s = self._clock_check.step_s()
        if self._phase == "listening":
            if step_s:
                self._downtime.clock_stepped(step_s)
            if away_s > FROZEN_AFTER_S:
                self._downtime.add("fault", "spotter was paused, or starved of processor.", away_s)
                return  # the other loops were held up too: let them go round first
            self._apply(self._find_conditions())
            self._self_test.fail_if_hung()
            self._record_deafness()
        self._faults.tick()
        self._systemd.status(next(iter(self.health()), "Listening."))
        if ("pipeline", "stalled") not in self._conditions:
            self._systemd.alive()

    def keep_record(self) -> None:
        self._faults.save_losses(self._data_dir)
        self._downtime.save()
        self._free_disk_bytes = checks.free_disk_bytes(self._data_dir)
        if self._clock.monotonic_s() - self._usual_saved_at_s >= _SAVE_USUAL_EVERY_S:
            self._save_usual()

    def test_itself(self) -> None:
        if self._phase == "listening":
            self._self_test.run_if_due(self._settings.self_test_every_s)

    def send_heartbeat(self) -> None:
        proven = self._self_test.last_passed_s is not None
        self._heartbeat.tick(self._settings, proven and self._is_listening())

    def health(self) -> list[str]:
        """Why it cannot do its whole job; empty when well."""
        phase = {"starting": ["Starting: not listening yet."], "stopping": ["Stopping."]}
        reasons = [f"{fault.source}: {fault.message}" for fault in self._faults.active()]
        if self._watching_has_stalled():
            reasons.append("Supervision has stalled. Restart spotter.")
        return phase.get(self._phase, []) + reasons

    def metrics(self) -> bytes:
        """In Prometheus's text format."""
        return self._metrics.render()

    def snapshot(self) -> dict[str, Any]:
        """The body of `/api/status`."""
        faults = self._faults.active()
        state = self._phase
        if state == "listening" and not self._is_listening():
            state = "deaf"
        elif state == "listening" and faults:
            state = "trouble"
        sent_s = self._heartbeat.last_sent_s
        heartbeat = {"last_sent": None if sent_s is None else iso_time(sent_s)}
        return {
            "time": iso_time(self._clock.now_s()),
            "started": iso_time(self._started_s),
            "version": __version__,
            "model": self._probes.model(),
            "state": state,
            "channels": self._describe_channels(),
            "faults": [self._describe_fault(fault) for fault in faults],
            "self_test": self._self_test.status(),
            "heartbeat": heartbeat if self._settings.heartbeat_url else None,
            "destinations": [dict(each) for each in self._probes.destinations()],
        }

    def gaps(self, from_s: float, to_s: float) -> list[dict[str, Any]]:
        """Time not listening that touches the span, oldest first. Empty: it was listening."""
        return self._downtime.between(from_s, to_s)

    def _save_usual(self) -> None:
        self._usual_saved_at_s = self._clock.monotonic_s()
        if usual := {name: check.usual() for name, check in self._silence_checks.items()}:
            save_usual(self._data_dir, usual)

    def _warn_of_unused_limits(self) -> None:
        sources = self._probes.sources()
        for name in self._settings.sources.keys() - set(sources):
            _log.warning("supervision.sources.%s: no such source. %s", name, suggest(name, sources))

    def _find_conditions(self) -> list[Condition]:
        sources, channels = self._probes.sources(), self._probes.channels()
        self._faults.audio_sources.update(sources)
        self._lags_s = {channel.channel: channel.lag_s for channel in channels}
        # In a silent trial no call is meant to reach anyone.
        agencies = self._config.agencies or (None,)
        is_silent = all(self._config.is_on_trial(each, self._clock.now_s()) for each in agencies)
        has_destination = any(each.takes_emergencies for each in self._config.notify)
        return [
            *checks.stalled_loops(self._probes.loops()),
            *self._silences(sources, channels),
            *self._audio_check.run(self._settings, channels, self._clock.monotonic_s()),
            *self._attendance.conditions(self._probes.desks_open(), has_destination or is_silent),
            *self._clock_check.conditions(),
            *checks.low_disk(self._data_dir, self._free_disk_bytes, self._settings.low_disk_mb),
        ]

    def _silences(
        self, sources: Sequence[str], channels: Sequence[ChannelStatus]
    ) -> Iterator[Condition]:
        now_s, counters = self._clock.monotonic_s(), self._probes.counters()
        self._silence_checks = {
            name: self._silence_checks.get(name) or SilenceCheck(name, now_s, self._usual.get(name))
            for name in sources
        }
        for name, check in self._silence_checks.items():
            own = [each for each in channels if each.source == name]
            packets = counters.get(name, {}).get("accepted", 0)
            yield from check.run(self._settings.limits_for(name), own, packets, now_s)

    def _apply(self, conditions: Sequence[Condition]) -> None:
        before = self._conditions
        self._conditions = {(each.source, each.cause): each for each in conditions}
        for each in conditions:
            report = self._faults.report_loss if each.can_be_accepted else self._faults.report
            report(each.source, each.cause, each.message)
        for source, cause in before.keys() - self._conditions.keys():
            self._faults.clear(source, cause)

    def _deaf_faults(self) -> list[Fault]:
        return [each for each in self._faults.active() if each.deaf]

    def _watching_has_stalled(self) -> bool:
        return bool(self._threads) and time.monotonic() - self._watched_at_s > FROZEN_AFTER_S

    def _is_listening(self) -> bool:
        running = self._phase == "listening" and not self._watching_has_stalled()
        return running and not self._deaf_faults()

    def _record_deafness(self) -> None:
        faults = [each for each in self._deaf_faults() if not each.settling]
        for fault in faults:
            self._open_gap(fault.source, fault.cause, fault.message)
        self._downtime.close_all_but({(fault.source, fault.cause) for fault in faults})

    def _open_gap(self, source: str, cause: str, message: str) -> None:
        condition = self._conditions.get((source, cause))
        # Audio that is given up on was spoken as long ago as it had waited.
        ago_s = self._lags_s.get(source, 0.0) if cause == "unchecked" else 0.0
        from_s = self._clock.now_s() - (condition.began_ago_s if condition else ago_s)
        deafened = None if source in SHARED_PARTS else source
        self._downtime.open((source, cause), deafened, message, from_s)

    def _readings(self) -> dict[str, Any]:
        more = {"counters": self._probes.counters(), "free_disk_bytes": self._free_disk_bytes}
        return self.snapshot() | more

    def _describe_channels(self) -> list[dict[str, Any]]:
        channels = list(self._probes.channels())
        heard = {channel.source for channel in channels}
        channels += [
            ChannelStatus(name, name) for name in self._probes.sources() if name not in heard
        ]
        deaf = {fault.source for fault in self._deaf_faults()}
        now_s = self._clock.now_s()
        is_running = self._phase == "listening" and deaf.isdisjoint(SHARED_PARTS)
        return [
            {
                "source": each.source,
                "channel": each.channel,
                "system": each.system,
                "level_dbfs": each.level_dbfs and round(max(each.level_dbfs, -120), 1),
                "lag_s": round(each.lag_s, 1),
                "last_heard": None if each.quiet_s is None else iso_time(now_s - each.quiet_s),
                "unchecked_s": round(each.unchecked_s, 1),
                "listening": is_running and deaf.isdisjoint((each.source, each.channel)),
            }
            for each in channels
        ]

    def _describe_fault(self, fault: Fault) -> dict[str, Any]:
        return {
            "source": fault.source,
            "cause": fault.cause,
            "message": fault.message,
            "since": iso_time(fault.since_s),
            "deaf": fault.deaf,
            "settling": fault.settling,
            "needs_accepting": fault.needs_accepting,
        }
