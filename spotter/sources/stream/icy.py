"""Two habits of Icecast: titles inside the audio, and old audio sent again on every connection."""

from collections import Counter, deque

_REMEMBERED_PACKETS = 8000  # over three minutes at any MP3 rate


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

    They may come anywhere in the first minutes, since an intro or advert can precede them.
    Whatever was said during the outage is new, and is kept.
    """

    def __init__(self) -> None:
        self._delivered: deque[int] = deque(maxlen=_REMEMBERED_PACKETS)
        self.reconnected()

    def reconnected(self) -> None:
        self._expected = Counter(self._delivered)
        # Silence is the same bytes every time, so it is old only in the company of old audio.
        self._silences = {each for each, count in self._expected.items() if count > 1}
        self._is_in_old = True
        self._new_count = 0

    def is_new(self, packet: bytes) -> bool:
        fingerprint = hash(packet)
        self._is_in_old = (
            self._expected[fingerprint] > 0
            and (self._is_in_old or fingerprint not in self._silences)
            and self._new_count < _REMEMBERED_PACKETS
        )
        if self._is_in_old:
            self._expected[fingerprint] -= 1
        else:
            self._new_count += 1
            self._delivered.append(fingerprint)
        return not self._is_in_old
