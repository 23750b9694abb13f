"""Which of a folder's files are new, when its clock may not be ours."""

import math
from collections.abc import Iterable, Iterator
from typing import Literal

from spotter.core.clock import Clock
from spotter.sources.backlog import FRESH_S
from spotter.sources.folder.tree import Change, Stamp
from spotter.sources.seen import Seen

MAX_CATCH_UP_S = 24 * 3600.0
ARCHIVE_FILES = 20  # more than this at once were copied or mounted, not just recorded
_CLOCK_SLACK_S = 3600.0
_REMEMBER_S = 7 * 24 * 3600.0
_CUTOFF_KEY = "horizon"

# When it was written, by our clock if we saw it happen; or why it is not to be checked.
Age = float | Literal["too old", "before the first start"]


class Ages:
    """A file that appears while the folder is watched is new, whatever its time.

    Of those found when watching begins, the ones before the cutoff are old. It trails the
    folder's own clock, and stands still while the folder is not being watched.
    """

    def __init__(self, max_age_s: float | None, seen: Seen, clock: Clock) -> None:
        self._max_age_s = max_age_s
        self._slack_s = max_age_s or _CLOCK_SLACK_S
        self._seen = seen
        self._clock = clock
        self._began_s = clock.now_s()
        self._behind_s = 0.0  # how far the latest call's time was behind our clock
        self._cutoff_s: float | None = None

    def load(self) -> None:
        if self._cutoff_s is None and (saved := self._seen.get(_CUTOFF_KEY)):
            self._cutoff_s = saved["unix_s"]

    def save(self) -> None:
        if self._cutoff_s is not None:
            self._seen.put(_CUTOFF_KEY, {"unix_s": self._cutoff_s})
            self._seen.forget_before(self._cutoff_s - _REMEMBER_S)

    def of_found(self, files: Iterable[Change]) -> Iterator[tuple[str, Stamp, Age]]:
        """Those that were there before watching began, or began again, and are not long past."""
        self.load()
        now_s = self._clock.now_s()
        oldest_s = now_s - self._slack_s - MAX_CATCH_UP_S
        for path, stamp in files:
            if self._cutoff_s is not None:
                if stamp.modified_s >= min(self._cutoff_s, now_s - self._slack_s):
                    is_too_old = stamp.modified_s < oldest_s
                    yield path, stamp, "too old" if is_too_old else stamp.modified_s
            elif stamp.modified_s >= min(now_s, self._began_s) - FRESH_S:
                yield path, stamp, stamp.modified_s
            elif stamp.modified_s >= oldest_s:  # the cutoff may come to lie this far back
                yield path, stamp, "before the first start"

    def of_appeared(self, files: Iterable[Change]) -> Iterator[tuple[str, Stamp, Age]]:
        files, now_s = list(files), self._clock.now_s()
        is_archive = sum(stamp.modified_s < now_s - FRESH_S for _, stamp in files) > ARCHIVE_FILES
        limit_s = self._max_age_s or (self._slack_s + MAX_CATCH_UP_S if is_archive else math.inf)
        for path, stamp in files:
            age_s = now_s - stamp.modified_s
            written_s = stamp.modified_s if is_archive or abs(age_s) < FRESH_S else now_s
            yield path, stamp, "too old" if age_s > limit_s else written_s

    def note_call(self, stamp: Stamp, written_s: float) -> None:
        self._behind_s = min(max(0.0, written_s - stamp.modified_s), MAX_CATCH_UP_S)

    def advance(self, unchecked: Iterable[Stamp]) -> None:
        trailing_s = self._clock.now_s() - self._behind_s - self._slack_s
        self._cutoff_s = min([trailing_s, *(stamp.modified_s - 1 for stamp in unchecked)])
