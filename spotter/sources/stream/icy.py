"""Two habits of Icecast: titles inside the audio, and old audio sent again on every connection."""

from collections import deque

_REMEMBERED_PACKETS = 8000  # over three minutes at any MP3 rate
_NEW_PACKETS_TO_END = 8


class TitleStripper:
    """Removes the ICY block that follows every `interval` bytes of audio; 0 for none."""

    def __init__(self, interval: int) -> None:
        self._interval = interval
        self._audio_left = interval
        self._title_left = 0

    def feed(self, data: bytes) -> bytes:
        if self._interval <= 0:
            return data
        audio, at = bytearray(), 0
        while at < len(data):
            if self._title_left:
                step = min(self._title_left, len(data) - at)
                self._title_left -= step
            elif self._audio_left:
                step = min(self._audio_left, len(data) - at)
                self._audio_left -= step
                audio += data[at : at + step]
            else:
                step, self._title_left, self._audio_left = 1, 16 * data[at], self._interval
            at += step
        return bytes(audio)


class ReplayFilter:
    """Recognises, after a reconnection, the compressed packets that were delivered before it.

    They must come in their old order, so matching ends at the last one delivered. Whatever was
    said during the outage comes after that, and is kept.
    """

    def __init__(self) -> None:
        self._delivered: deque[int] = deque(maxlen=_REMEMBERED_PACKETS)
        self._expected: list[int] = []
        self._at = 0
        self._new_in_a_row = 0

    def reconnected(self) -> None:
        self._expected, self._at, self._new_in_a_row = list(self._delivered), 0, 0

    def is_new(self, packet: bytes) -> bool:
        fingerprint = hash(packet)
        # A few unknown packets prove nothing: a connection can start in the middle of one.
        if self._new_in_a_row < _NEW_PACKETS_TO_END:
            try:
                self._at = self._expected.index(fingerprint, self._at) + 1
            except ValueError:
                self._new_in_a_row += 1
            else:
                self._new_in_a_row = 0
                return False
        self._delivered.append(fingerprint)
        return True
