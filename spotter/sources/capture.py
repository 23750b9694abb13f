"""The only code that touches PortAudio. It runs as a child process, one for each sound card.

PortAudio refreshes its device list only by closing every stream, and can hang for good on an
unplugged card. A child can be killed and started afresh while the other cards play on.

The argument is a JSON request. The answer is one line of JSON, followed by raw audio.
"""

import json
import os
import queue
import re
import sys
from typing import Any, BinaryIO

_BLOCK_S = 0.05
_QUEUED_BLOCKS = 1200
_STALL_S = 10.0  # longer than the parent waits: this only ends an orphan


class RefusedError(Exception):
    def __init__(self, message: str, permanent: bool = False) -> None:
        super().__init__(message)
        self.permanent = permanent


def lasting_name(name: str) -> str:
    """Without the card number, which changes when a card is plugged in again."""
    return re.sub(r"\(hw:\d+,", "(hw:*,", re.sub(r"\(\d+- ", "(", name))


def choose(inputs: list[dict[str, Any]], wanted: str, pinned: bool) -> dict[str, Any]:
    """A pinned name is one that was opened before: nothing else will do in its place."""
    if pinned:
        found = [each for each in inputs if wanted in (each["name"], lasting_name(each["name"]))]
    elif wanted.casefold() in ("", "default"):
        found = [each for each in inputs if each["is_default"]]
    else:
        found = [each for each in inputs if wanted.casefold() == each["name"].casefold()]
        found = found or [each for each in inputs if wanted.casefold() in each["name"].casefold()]
    # Windows lists each card once for every sound API.
    found = [each for each in found if each["host_api"] == found[0]["host_api"]]
    names = ", ".join(f'"{each["name"]}"' for each in found or inputs)
    if len(found) > 1:
        raise RefusedError(f'"{wanted}" matches {names}. Give more of the name.', not pinned)
    if not found:
        raise RefusedError(
            f'The sound input "{wanted}" was not found. Plug it in, close any program that holds '
            f"it, or correct the name. Inputs now: {names or 'none'}."
        )
    return found[0]


def _inputs(sounddevice: Any) -> list[dict[str, Any]]:
    return [
        {
            "index": index,
            "name": device["name"],
            "host_api": device["hostapi"],
            "channels": device["max_input_channels"],
            "rate_hz": round(device["default_samplerate"]),
            "is_default": index == sounddevice.default.device[0],
        }
        for index, device in enumerate(sounddevice.query_devices())
        if device["max_input_channels"] > 0
    ]


def _record(sounddevice: Any, request: dict[str, Any], output: BinaryIO) -> None:
    inputs = _inputs(sounddevice)
    device = choose(inputs, request["device"], request["pinned"])
    rate_hz = request["rate_hz"] or device["rate_hz"]
    blocks: queue.Queue[bytes] = queue.Queue(_QUEUED_BLOCKS)

    def on_audio(data: Any, _frames: int, _time: object, _status: object) -> None:
        blocks.put_nowait(bytes(data))  # if full, the stream ends and the parent reports it

    cause = ""
    # Some cards open only with all of their channels.
    for channels in (min(max(request["channels"], 2), device["channels"]), device["channels"]):
        try:
            stream = sounddevice.RawInputStream(
                device=device["index"],
                samplerate=rate_hz,
                channels=channels,
                dtype="int16",
                blocksize=round(rate_hz * _BLOCK_S),
                latency="high",
                callback=on_audio,
            )
            stream.start()
            break
        except sounddevice.PortAudioError as error:
            cause = str(error)
    else:
        raise RefusedError(
            f'The sound input "{device["name"]}" cannot be opened at {rate_hz} Hz ({cause}). '
            "Close any program that holds it, and check that this user may record."
        )
    pin = lasting_name(device["name"])
    twins = {each["name"] for each in inputs if lasting_name(each["name"]) == pin}
    if request["pinned"] or len(twins) > 1:
        pin = request["device"] if request["pinned"] else device["name"]
    _answer(output, {"name": device["name"], "pin": pin, "rate_hz": rate_hz, "channels": channels})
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
        raise RefusedError(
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
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a driver prints must not land in the audio
    try:
        _serve(json.loads(sys.argv[1]), output)
    except RefusedError as error:
        _answer(output, {"error": str(error), "permanent": error.permanent})
    finally:
        os._exit(0)  # PortAudio's own clean-up can hang


if __name__ == "__main__":
    main()
