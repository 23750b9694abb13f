"""Stands in for sound hardware. Card n's channel c (from 1) gives the constant 100 * n + c."""

import contextlib
import json
import os
import struct
import threading
import time
from pathlib import Path
from types import SimpleNamespace

_PLUGGED = Path(os.environ["PLUGGED_CARDS"])


def _plugged():
    while True:
        with contextlib.suppress(PermissionError):  # on Windows, while it is being replaced
            return json.loads(_PLUGGED.read_text())


_cards = _plugged()  # like PortAudio's list, it is never refreshed
if _cards is None:
    raise OSError("PortAudio library not found")
_APIS = os.environ.get("SOUND_APIS", "ALSA").split(",")
default = SimpleNamespace(device=(0, 0))


class PortAudioError(Exception):
    pass


def WasapiSettings(auto_convert):
    return None


def query_hostapis():
    ranges = [range(at * len(_cards), (at + 1) * len(_cards)) for at in range(len(_APIS))]
    return [
        {"name": name, "devices": list(indexes), "default_input_device": indexes.start}
        for name, indexes in zip(_APIS, ranges, strict=True)
    ]


def query_devices():
    return [
        {
            "name": name[:31] if api == "MME" else name,
            "hostapi": number,
            "max_input_channels": channels,
            "default_samplerate": 44100.0,
        }
        for number, api in enumerate(_APIS)
        for name, _, channels in _cards
    ]


class RawInputStream:
    def __init__(self, device, samplerate, channels, blocksize, callback, **_):
        self._card, self._callback = _cards[device % len(_cards)], callback
        if (samplerate, channels) != (44100, self._card[2]):
            raise PortAudioError("Invalid format")
        values = [100 * self._card[1] + side + 1 for side in range(channels)]
        self._block = struct.pack(f"{channels}h", *values) * blocksize

    def start(self):
        threading.Thread(target=self._play, daemon=True).start()

    def _play(self):
        while self._card in _plugged():  # unplugged, it just goes quiet
            status = SimpleNamespace(input_overflow=_PLUGGED.with_name("overflowing").exists())
            self._callback(self._block, 0, None, status)
            time.sleep(0.05)
