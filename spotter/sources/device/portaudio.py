"""The only code that touches PortAudio. It runs as a child process, one for each sound card.

PortAudio refreshes its device list only by closing every stream, and can hang for good on an
unplugged card. A child can be killed and started afresh while the other cards play on.

The argument is a JSON request. The answer is one line of JSON, followed by blocks of raw audio,
each after a BLOCK_HEADER.
"""

import json
import os
import queue
import re
import signal
import struct
import sys
import time
from collections.abc import Callable
from typing import Any, BinaryIO

BLOCK_S = 0.05
BLOCK_HEADER = struct.Struct("d?")  # when it was captured, and whether samples were lost before it
QUEUED_BLOCKS = 1200
_STALL_S = 10.0  # longer than the parent waits: this only ends an orphan
_WASAPI = "Windows WASAPI"
_WINDOWS_NUMBER = re.compile(r"\(\d+- ")  # as in "Line (2- USB Audio CODEC)"
_CUT_CHARS = 30  # many programs show a name cut to 31 characters, and the last may be a space


class UnavailableError(Exception):
    def __init__(self, message: str, permanent: bool = False) -> None:
        super().__init__(message)
        self.permanent = permanent


def lasting_name(name: str) -> str:
    """Without the card number, which changes when a card is plugged in again."""
    return re.sub(r"\(hw:\d+,", "(hw:*,", _WINDOWS_NUMBER.sub("(", name))


def _is_renumbered(wanted: str, name: str) -> bool:
    """Whether Windows has given the card that `wanted` names another number, or none."""
    if _WINDOWS_NUMBER.search(wanted) and not (wanted.endswith(")") or len(wanted) >= _CUT_CHARS):
        return False  # too little is left of it without its number
    return _WINDOWS_NUMBER.sub("(", wanted).casefold() in _WINDOWS_NUMBER.sub("(", name).casefold()


def choose(
    inputs: list[dict[str, Any]], wanted: str, pinned: bool, has_twin: bool = False
) -> dict[str, Any]:
    """A pinned name is one that was opened before: nothing else will do in its place.

    A card is followed to a new number, unless it has a twin that only the number tells apart.
    """

    def named(test: Callable[[str], bool]) -> list[dict[str, Any]]:
        return [each for each in inputs if test(each["name"])]

    if pinned:
        found = named(lambda name: name == wanted)
        renumbered = named(lambda name: lasting_name(name) == lasting_name(wanted))
    elif wanted.casefold() in ("", "default"):
        found, renumbered = [each for each in inputs if each["is_default"]], []
    else:
        found = named(lambda name: wanted.casefold() == name.casefold())
        found = found or named(lambda name: wanted.casefold() in name.casefold())
        renumbered = named(lambda name: _is_renumbered(wanted, name))
    if not found and not has_twin:
        found = [each | {"renumbered": True} for each in renumbered]
    # A card may be listed once for every sound API.
    found = [each for each in found if each["host_api"] == found[0]["host_api"]]
    names = ", ".join(f'"{each["name"]}"' for each in found or inputs)
    if len(found) > 1:
        raise UnavailableError(f'"{wanted}" matches {names}. Give more of the name.', not pinned)
    if not found:
        raise UnavailableError(
            f'The sound input "{wanted}" was not found. Plug it in, close any program that holds '
            f"it, or correct the name. Inputs now: {names or 'none'}."
        )
    return found[0]


def _inputs(sounddevice: Any) -> list[dict[str, Any]]:
    """On Windows, only WASAPI's.

    Of the others, MME cuts names short, it and DirectSound offer a mapper that switches inputs
    unseen, and WDM-KS opens sockets that have nothing plugged in.
    """
    apis = sounddevice.query_hostapis()
    wasapi = next((api for api in apis if api["name"] == _WASAPI), None)
    default = wasapi["default_input_device"] if wasapi else sounddevice.default.device[0]
    return [
        {
            "index": index,
            "name": device["name"],
            "host_api": apis[device["hostapi"]]["name"],
            "channels": device["max_input_channels"],
            "rate_hz": round(device["default_samplerate"]),
            "is_default": index == default,
        }
        for index, device in enumerate(sounddevice.query_devices())
        if device["max_input_channels"] > 0 and (not wasapi or index in wasapi["devices"])
    ]


def _record(sounddevice: Any, request: dict[str, Any], output: BinaryIO) -> None:
    inputs = _inputs(sounddevice)
    device = choose(inputs, request["device"], request["pinned"], request["has_twin"])
    rate_hz = request["rate_hz"] or device["rate_hz"]
    blocks: queue.Queue[bytes] = queue.Queue(QUEUED_BLOCKS)

    def on_audio(data: Any, _frames: int, _time: object, status: Any) -> None:
        header = BLOCK_HEADER.pack(time.time(), status and status.input_overflow)
        blocks.put_nowait(
            header + bytes(data)
        )  # if full, the stream ends and the parent reports it

    cause, extra_settings = "", None
    # Some cards open only with all of their channels.
    widths = [min(max(request["channels"], 2), device["channels"]), device["channels"]]
    if device["host_api"] == _WASAPI:  # asked for fewer channels, it would mix them
        widths = widths[1:]
        extra_settings = sounddevice.WasapiSettings(auto_convert=rate_hz != device["rate_hz"])
    for channels in widths:
        try:
            stream = sounddevice.RawInputStream(
                device=device["index"],
                samplerate=rate_hz,
                channels=channels,
                dtype="int16",
                blocksize=round(rate_hz * BLOCK_S),
                latency="high",
                extra_settings=extra_settings,
                callback=on_audio,
            )
            stream.start()
            break
        except sounddevice.PortAudioError as error:
            cause = str(error)
    else:
        raise UnavailableError(
            f'The sound input "{device["name"]}" cannot be opened at {rate_hz} Hz ({cause}). '
            "Close any program that holds it, and check that this user may record."
        )
    name = device["name"]
    twins = {each["name"] for each in inputs if lasting_name(each["name"]) == lasting_name(name)}
    about = {"has_twin": len(twins) > 1, "renumbered": "renumbered" in device}
    _answer(output, {"name": name, "rate_hz": rate_hz, "channels": channels, **about})
    while True:
        output.write(blocks.get(timeout=_STALL_S))
        output.flush()


def _answer(output: BinaryIO, answer: dict[str, Any]) -> None:
    output.write(json.dumps(answer).encode() + b"\n")
    output.flush()


def _serve(request: dict[str, Any], output: BinaryIO) -> None:
    try:
        import sounddevice
    except (OSError, ImportError):
        raise UnavailableError(
            "Line-in needs the PortAudio library. Install it (Debian or Ubuntu: sudo apt install "
            "libportaudio2; Fedora: sudo dnf install portaudio; macOS: brew install portaudio). "
            "Every other kind of source works without it.",
            permanent=True,
        ) from None
    if "device" in request:
        _record(sounddevice, request, output)
    else:
        _answer(output, {"inputs": _inputs(sounddevice)})


def main() -> None:
    if hasattr(signal, "SIGBREAK"):  # it reaches every process in a Windows console
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a driver prints must not land in the audio
    try:
        _serve(json.loads(sys.argv[1]), output)
    except UnavailableError as error:
        _answer(output, {"error": str(error), "permanent": error.permanent})
    finally:
        os._exit(0)  # PortAudio's own clean-up can hang


if __name__ == "__main__":
    main()
