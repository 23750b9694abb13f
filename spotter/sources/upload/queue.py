"""Uploaded calls, from being accepted until they have been checked."""

import contextlib
import math
import tempfile
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path

from spotter.sources.backlog import Backlog
from spotter.sources.base import SourceContext, SourceStatus
from spotter.sources.recorders.call import CallInfo
from spotter.sources.seen import Seen
from spotter.sources.talkgroups import Talkgroups
from spotter.sources.upload import spool
from spotter.sources.upload.forms import UploadError
from spotter.sources.upload.spool import Spooled

MAX_WAITING_CALLS = 5000
MAX_WAITING_BYTES = 2 * 1024**3
OVERLOADED_FOR_S = 10.0
_REMEMBER_S = 24 * 3600.0


class UploadQueue:
    """Thread-safe, but only one thread may call `step`."""

    def __init__(
        self, talkgroups: Talkgroups, status: SourceStatus, context: SourceContext
    ) -> None:
        self.backlog = Backlog(context)
        self._talkgroups, self._status, self._clock = talkgroups, status, context.clock
        self._folder = context.data_dir / "uploads"
        self._spare_folder: Path | None = None
        self._seen = Seen("uploads.sqlite3", status.name, context)
        self._lock = threading.Lock()
        self._unchecked: dict[str, Spooled] = {}
        self._finished: list[Path] = []
        self._disk_failed = False
        self._closed = False

    def open(self) -> None:
        """Takes up the calls that an earlier run left unchecked."""
        self._seen.open()
        with self._lock:
            for spooled in spool.left_over(self._folder):
                if self._seen.get(spooled.id) is not None:
                    spool.remove(spooled.path)
                elif spooled.id not in self._unchecked:
                    self._append(spooled, math.inf)

    def close(self) -> None:
        """A call that is still being checked is recorded when it finishes."""
        self._closed = True
        self._remove_finished()
        self._seen.close()
        if self._spare_folder:
            with contextlib.suppress(OSError):
                self._spare_folder.rmdir()

    def add(self, file_name: str, audio: bytes, call: CallInfo) -> None:
        """Returns once the call is on disk. A name that has been seen before is the same call.

        Raises UploadError if the call would not survive a restart, so that it is sent again.
        """
        path = self._folder / file_name
        with self._lock:
            if (same := self._unchecked.get(path.stem)) and same.path != path:
                raise UploadError(507, "The call is being checked, but could not be stored.")
            if same or self._seen.get(path.stem) is not None:
                self._status.count("duplicate")
                return
            if not call.emergency:
                self._check_room()
            self._status.count("accepted")
            try:
                self._append(spool.store(path, audio, call))
            except OSError as error:
                self._disk_failed = True
                self._status.report(
                    "spool",
                    f"Uploads cannot be stored in {self._folder} ({error.strerror}). "
                    "Free some space, or correct the folder's permissions.",
                )
                with contextlib.suppress(OSError):  # the alarm must still sound if it can
                    self._spare_folder = self._spare_folder or Path(tempfile.mkdtemp("-spotter"))
                    self._append(spool.store(self._spare_folder / path.name, audio, call))
                raise UploadError(507, "The call could not be stored.") from None

    def step(self) -> None:
        self.backlog.offer()
        self._remove_finished()
        if self._disk_failed:
            self._try_disk()

    def forget_old_calls(self) -> None:
        self._seen.forget_before(self._clock.now_s() - _REMEMBER_S)

    def _check_room(self) -> None:
        count, size = len(self._unchecked), sum(each.size for each in self._unchecked.values())
        if count >= MAX_WAITING_CALLS or size > MAX_WAITING_BYTES:
            message = (
                f"Calls are being refused: {count} are waiting to be checked. "
                "Upload fewer talkgroups, or choose a smaller model."
            )
            self._status.report("uploads-refused", message, OVERLOADED_FOR_S)
            raise UploadError(503, "Too many calls are waiting to be checked.")

    def _append(self, spooled: Spooled, age_s: float = 0.0) -> None:
        self._unchecked[spooled.id] = spooled
        recording = replace(
            self._talkgroups.recording(spooled.call, spooled.path),
            has_audio=spooled.path.suffix != spool.FLAG_ALONE,
            on_checked=partial(self._checked, spooled),
        )
        self.backlog.add(recording, age_s)

    def _checked(self, spooled: Spooled, failure: str | None) -> None:
        if failure:
            channel = spooled.call.channel or self._status.name
            self._status.count("skipped", f"a call on {channel}: {failure}")
        self._seen.put(spooled.id, {})
        with self._lock:
            self._unchecked.pop(spooled.id, None)
            self._finished.append(spooled.path)
        if self._closed:
            self.close()

    def _remove_finished(self) -> None:
        with self._lock:
            finished, self._finished = self._finished, []
        self._seen.save()
        for path in finished:
            spool.remove(path)

    def _try_disk(self) -> None:
        with contextlib.suppress(OSError):
            trial = spool.store(self._folder / "trial.part", bytes(256 * 1024), CallInfo())
            spool.remove(trial.path)
            self._disk_failed = False
            self._status.clear("spool")
