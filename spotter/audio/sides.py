"""Finds out whether the sides of a feed are one radio or several, and keeps several apart."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from spotter.audio.samples import Stored, as_samples

_WINDOW_S = 0.2
_FRAMES = 10  # in a window
_AUDIBLE_POWER = 10 ** (-60 / 10)
_SPEECH_SWING = 3.0  # in power, within a window; hiss and hum are steadier
_MAX_DELAY_S = 0.02  # between two copies of one radio
_UNLIKE, _ALIKE = 0.6, 0.8  # correlations
_LEAK = 30.0  # a copy this much weaker has leaked in from the other side
_CODEC_NOISE = 100.0  # and anything this much weaker may be only its shadow
_EVEN = 4.0
_PROOF_WINDOWS, _OF_THE_LAST = 2, 5
_PAUSE_S = 0.6
_HOLD_S = 1.0
_REPEAT_S = 3.0


@dataclass(frozen=True, slots=True)
class SideAudio:
    side: int | None  # None: all sides, to be mixed
    at: int  # in samples since the first
    samples: Stored  # interleaved; empty where the mixed audio ends


def side_name(side: int, count: int) -> str:
    return ("left", "right")[side] if count == 2 else f"side {side + 1}"


class Sides:
    """Sides are mixed until two have each had sound of their own, and apart from then on.

    One radio on every side, or beside idle ones, so stays one channel. A file can afford a
    `lookahead_s`, which lets the sides be parted from its start.
    """

    def __init__(self, rate_hz: int, count: int, lookahead_s: float = 0.0) -> None:
        self._rate_hz = rate_hz
        self._count = count
        self._lookahead_s = lookahead_s
        self._window = _FRAMES * round(rate_hz * _WINDOW_S / _FRAMES)
        self._is_apart = False
        self._rest: Stored = np.zeros((0, count), np.int16)  # less than a window
        self._rest_at = 0
        self._unsent: deque[Stored] = deque()
        self._sent: deque[Stored] = deque()  # the last few seconds, to say again once apart
        self._unsent_at = 0
        self._sound_from = self._sound_until = 0
        self._lately_alone: deque[set[int]] = deque(maxlen=_OF_THE_LAST)
        self._proven: set[int] = set()

    @property
    def in_use(self) -> list[int | None]:
        """The sides that audio is given for."""
        return [*range(self._count)] if self._is_apart else [None]

    def feed(self, interleaved: Stored, last: bool = False) -> list[SideAudio]:
        """`last` gives up all that is held back; feeding may go on afterwards."""
        samples = interleaved.reshape(-1, self._count)
        if self._is_apart:
            return self._apart(samples, last)
        self._unsent.append(samples)
        for at, window in self._windows(samples, last=False):
            self._judge(at, window)
            if len(self._proven) > 1:
                return self._separate(last)
        in_doubt = len(self._proven.union(*self._lately_alone)) > 1
        return self._mixed(0.0 if last else max(self._lookahead_s, _HOLD_S * in_doubt))

    def _windows(self, samples: Stored, last: bool) -> list[tuple[int, Stored]]:
        held = np.concatenate((self._rest, samples)) if len(self._rest) else samples
        end = len(held) if last else len(held) - len(held) % self._window
        first, self._rest, self._rest_at = self._rest_at, held[end:], self._rest_at + end
        return [(first + at, held[at : at + self._window]) for at in range(0, end, self._window)]

    def _judge(self, at: int, samples: Stored) -> None:
        window = _Comparison(samples, self._rate_hz)
        talking = window.talking()
        if talking:
            if at - self._sound_until >= _PAUSE_S * self._rate_hz:
                self._sound_from = at - self._window
            self._sound_until = at + self._window
        self._lately_alone.append({each for each in talking - self._proven if window.is_own(each)})
        self._proven |= {
            side
            for side in talking
            if sum(side in alone for alone in self._lately_alone) >= _PROOF_WINDOWS
        }

    def _mixed(self, held_s: float) -> list[SideAudio]:
        given = []
        spare = sum(map(len, self._unsent)) - held_s * self._rate_hz
        while self._unsent and (spare := spare - len(self._unsent[0])) >= 0:
            if len(samples := self._unsent.popleft()):
                given.append(SideAudio(None, self._unsent_at, samples.ravel()))
                self._sent.append(samples)
                self._unsent_at += len(samples)
        spare = sum(map(len, self._sent)) - _REPEAT_S * self._rate_hz
        while self._sent and (spare := spare - len(self._sent[0])) >= 0:
            self._sent.popleft()
        return given

    def _separate(self, last: bool) -> list[SideAudio]:
        """What is being said starts again on its own side, so that no word is cut in two."""
        held = np.concatenate((*self._sent, *self._unsent))
        held_at = self._unsent_at - sum(map(len, self._sent))
        from_at = min(self._unsent_at, max(self._sound_from, held_at))
        self._is_apart, self._rest, self._rest_at = True, held[:0], from_at
        self._sent.clear()
        self._unsent.clear()
        ending = SideAudio(None, self._unsent_at, held[:0].ravel())
        return [ending, *self._apart(held[from_at - held_at :], last)]

    def _apart(self, samples: Stored, last: bool) -> list[SideAudio]:
        if not (windows := self._windows(samples, last)):
            return []
        sides = np.concatenate([window for _, window in windows]).T.copy()
        first = windows[0][0]
        for at, each in windows:
            window = _Comparison(each, self._rate_hz)
            for side in filter(window.is_copy, range(self._count)):
                sides[side, at - first : at - first + len(each)] = 0
        return [SideAudio(side, first, each) for side, each in enumerate(sides)]


class _Comparison:
    def __init__(self, samples: Stored, rate_hz: int) -> None:
        sides = as_samples(np.ascontiguousarray(samples.T))
        self._sides = sides - sides.mean(axis=1, keepdims=True)
        self._power = np.einsum("ij,ij->i", self._sides, self._sides) / len(samples)
        self._reach = round(_MAX_DELAY_S * rate_hz)

    def talking(self) -> set[int]:
        frames = self._sides.reshape(len(self._sides), _FRAMES, -1)
        power = np.sort(np.einsum("ijk,ijk->ij", frames, frames), axis=1) / frames.shape[2]
        loud, quiet = power[:, -2], power[:, 1]  # not the extremes, which a click would set
        is_speech = loud > np.maximum(_AUDIBLE_POWER, _SPEECH_SWING * quiet)
        return set(np.flatnonzero(is_speech).tolist())

    def is_own(self, side: int) -> bool:
        power = self._power[side]
        return all(
            power > _LEAK * rival
            or (power * _CODEC_NOISE > rival and self._likeness(side, other) < _UNLIKE)
            for other, rival in enumerate(self._power)
            if other != side
        )

    def is_copy(self, side: int) -> bool:
        """Between a leak and an even copy neither side gives way, so one is always whole."""
        power = self._power[side]
        return power > 0 and any(
            (rival > _LEAK * power or (other < side and rival * _EVEN > power))
            and self._likeness(side, other) > _ALIKE
            for other, rival in enumerate(self._power)
        )

    def _likeness(self, side: int, other: int) -> float:
        """The best correlation at any small delay, in either polarity."""
        pair = self._sides[[side, other]]
        scale = float(np.sqrt(self._power[[side, other]]).prod() * pair.shape[1])
        if (plain := abs(float(pair[0] @ pair[1])) / scale) > _ALIKE:
            return plain
        spectra = np.fft.rfft(pair, pair.shape[1] + self._reach)
        by_delay = np.roll(np.fft.irfft(spectra[0] * spectra[1].conj()), self._reach)
        return float(np.abs(by_delay[: 2 * self._reach + 1]).max()) / scale
