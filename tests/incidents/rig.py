"""An incident manager on a fake clock and a real store, driven as a timeline."""

import io
import tomllib
import wave
from dataclasses import replace
from itertools import count

from spotter.core.messages import BYTES_PER_SECOND, Heard, Segment, Transmission
from spotter.incidents import actions
from spotter.incidents.manager import IncidentManager
from spotter.settings.config import Config
from tests.support import FakeClock, FaultLog, finding, wait_until

START_S = 1_800_000_000.0


def sound(level, duration_s=2.0):
    return level.to_bytes(2, "little") * int(duration_s * BYTES_PER_SECOND / 2)


def pcm_of(wav):
    with wave.open(io.BytesIO(wav)) as reader:
        return reader.readframes(reader.getnframes())


class Rig:
    def __init__(self, data_dir, config=""):
        self.data_dir = data_dir
        self.config = Config.model_validate(tomllib.loads(config))
        self.clock, self.faults, self.events = FakeClock(START_S), FaultLog(), []
        self._numbers = count(1)
        self.manager = IncidentManager(
            self.config, self.clock, self.events.append, self.faults, data_dir
        )

    def configure(self, config):
        self.config = Config.model_validate(tomllib.loads(config))
        self.manager.reconfigure(self.config)

    def restart(self, down_s=0):
        self.manager.close()
        self.clock.advance(down_s)
        self.events.clear()
        self.manager = IncidentManager(
            self.config, self.clock, self.events.append, self.faults, self.data_dir
        )
        self.manager.tick()
        return self

    def at(self, time_s):
        self.clock.advance(time_s - self.clock.monotonic_s())
        self.manager.tick()
        return self

    def until(self, condition):
        def check():
            self.manager.tick()
            return condition()

        return wait_until(check)

    def heard(self, text, unit, channel="fire-main", radio_id=None, pcm=None):
        number = next(self._numbers)
        start_s, now_s = self.clock.monotonic_s(), self.clock.now_s()
        place = (f"t{number}", "fire-main", channel, start_s, start_s + 2, now_s)
        said = Transmission(*place, text, unit, unit and "spoken", radio_id)
        return said, Segment(*place, sound(number) if pcm is None else pcm)

    def say(self, text, unit=None, **how):
        said, segment = self.heard(text, unit, **how)
        self.manager.take(Heard((), said, segment))
        return said

    def call(self, codeword="utah", unit="Engine 7", channel="fire-main", pcm=None, **changes):
        text = changes.pop("utterance", f"{codeword} {unit or ''}".strip())
        speaker = None if changes.get("relayed") else unit
        said, segment = self.heard(text, speaker, channel, changes.get("radio_id"), pcm)
        said = replace(said, agency=changes.get("agency"))
        fields = {
            "id": f"f{said.id[1:]}",
            "codeword": codeword,
            "label": codeword.title(),
            "unit": unit,
            "unit_from": unit and ("relayed" if changes.get("relayed") else "spoken"),
            "utterance": text,
            "transmission_id": said.id,
            "channel": channel,
            "start_s": said.start_s,
            "end_s": said.end_s,
            "started_at_s": said.started_at_s,
        }
        if changes.get("relayed"):
            fields["dispatcher_proof"] = "radio 900 is a console"
        call = finding(**fields | changes)
        if codeword == "emergency-button":
            self.manager.take(Heard((call,)))
        else:
            self.manager.take(Heard((call,), said, segment))
        return call

    def resend(self, call):
        self.manager.take(Heard((call,)))

    def of(self, event_type):
        return [event for event in self.events if event["type"] == event_type]

    def changes(self, change):
        return [event for event in self.of("update") if event["change"] == change]

    @property
    def timers(self):
        return [event["detail"] for event in self.changes("timer")]

    def procedure(self, call):
        (procedure,) = self.manager.incident(call.id)["procedures"]
        return procedure

    def steps(self, call):
        return " | ".join(step["text"] for step in self.procedure(call)["steps"])

    def do(self, call, step, **how):
        self.manager.act(actions.set_step, call.id, "Desk 1", f"1.{step}", **how)

    def choose(self, call, branch):
        self.manager.act(actions.choose_branch, call.id, "Desk 1", f"1.{branch}")
