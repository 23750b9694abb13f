"""A watched folder, into which a recorder writes one file for each call."""

import os
import threading
import wave
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from spotter.core.clock import Clock
from spotter.core.errors import InputError
from spotter.core.messages import SAMPLE_RATE_HZ, Faults, Sink
from spotter.settings.sources import SourceSettings
from spotter.sources.base import BACKLOG_IN_HAND, FRESH_S, PassingFault, ThreadedSource, printable
from spotter.sources.folder.ages import Ages
from spotter.sources.folder.contents import describe, digest, has_only_grown
from spotter.sources.folder.tree import Stamp, Tree, stamp_of
from spotter.sources.recorders import audio_files, metadata, trunk_recorder
from spotter.sources.recorders.call import CallInfo, ChannelNames
from spotter.sources.seen import Entry, Ledger

POLL_S = 0.2
SETTLE_S = 0.6  # a file is read once it has been still for this long,
PATIENCE_S = 4.0  # or for this long if it looks unfinished or its metadata is missing,
GROWING_S = 20.0  # or as far as it goes, if it grows for this long
STALL_S = 8.0
_PASSED_OVER_STANDS_S = 3600.0
_SAVE_EVERY_S = 30.0


@dataclass(slots=True)
class _Waiting:
    stamp: Stamp
    changed_at_s: float
    read_by_s: float  # even if it is still growing
    written_s: float  # by our own clock, if it was seen to happen
    channel: str | None = None  # known once the sink has had no room for it


class FolderSource(ThreadedSource):
    def __init__(
        self, settings: SourceSettings, sink: Sink, faults: Faults, clock: Clock, data_dir: Path
    ) -> None:
        counters = ("accepted", "skipped", "filtered", "old", "duplicate")
        super().__init__(settings.name, sink, faults, clock, counters)
        self._settings = settings
        self._root = os.path.abspath(settings.folder or ".")
        self._own_dir = Path(os.path.abspath(data_dir))
        self._id = digest(os.fsencode(f"{settings.name}\n{self._root}"))
        self._ledger = Ledger(data_dir / f"folder-{self._id}.sqlite3", self.name, faults, clock)
        self._names = ChannelNames(self.name)
        self._too_old = PassingFault(faults, clock, self.name, "old-files", _PASSED_OVER_STANDS_S)
        self._headerless = PassingFault(
            faults, clock, self.name, "headerless-files", _PASSED_OVER_STANDS_S
        )
        self._ages = Ages(settings.max_age_s, self._ledger, clock)
        self._tree: Tree | None = None
        self._mounted = False
        self._saved_at_s = -_SAVE_EVERY_S
        self._polls = 0
        self._waiting: dict[str, _Waiting] = {}
        self._in_hand: dict[str, Stamp] = {}  # given to the sink, and not yet checked
        self._full_channels: set[str] = set()
        self._denied: dict[str, str] = {}

    def start(self) -> None:
        self._ages.load()  # refuses a ledger from a newer release
        threading.Thread(target=self._watch_for_stall, name=self.name, daemon=True).start()
        super().start()

    def stop(self) -> None:
        super().stop()
        self._ages.save()
        self._ledger.close()

    def _run(self) -> None:
        self._tree = None
        while not self._stopping.is_set():
            self.poll()
            self._stopping.wait(POLL_S)

    def poll(self) -> None:
        """One look at the folder."""
        self._polls += 1
        self._too_old.tick()
        self._headerless.tick()
        try:
            self._scan()
        except OSError as error:
            self._tree = None
            self._waiting.clear()
            self._failed("folder", _explain(self._root, error))
        else:
            self._working("folder")
            self._offer_settled()
            self._report_denied()
            waiting = [each.stamp for each in self._waiting.values()]
            self._ages.advance([*waiting, *self._in_hand.copy().values()])
        if self._clock.monotonic_s() - self._saved_at_s >= _SAVE_EVERY_S:
            self._saved_at_s = self._clock.monotonic_s()
            self._ages.save()
        self._ledger.save()

    def _scan(self) -> None:
        is_mount = os.path.ismount(self._root)
        if self._mounted and not is_mount:
            raise OSError(0, "no longer mounted")
        self._mounted = is_mount
        judge = self._ages.of_appeared if self._tree else self._ages.of_found
        self._tree = self._tree or Tree(self._root, _is_watched)
        tick_s = self._clock.monotonic_s()
        for path, stamp, age in judge(self._tree.poll(tick_s)):
            if age == "too old":
                self._skip_old(path, stamp)
            elif age == "before the first start":
                self._settle(path, stamp)
            elif not self._is_own(path):
                self._tree.follow(path, tick_s)
                earlier = self._waiting.get(path)
                read_by_s = earlier.read_by_s if earlier else tick_s + GROWING_S
                self._waiting[path] = _Waiting(stamp, tick_s, read_by_s, age)

    def _settle(self, path: str, stamp: Stamp) -> None:
        """Remembers that this file needs no more attention, unless it changes."""
        self._ledger.put(self._key(path), {"stamp": list(stamp)}, self._clock.now_s())

    def _is_own(self, path: str) -> bool:
        """The data folder holds audio too, and may lie inside the watched one."""
        if Path(self._root).is_relative_to(self._own_dir):
            return Path(path).parent.name in ("silence", "uploads")
        return Path(path).is_relative_to(self._own_dir)

    def _skip_old(self, path: str, stamp: Stamp) -> None:
        if not _has_audio_name(path) or self._is_own(path) or self._ledger.get(self._key(path)):
            return
        age_h = (self._clock.now_s() - stamp.modified_s) / 3600
        message = (
            f"{printable(path, 300)} was written {age_h:.1f} hours ago, so it was not checked. "
            "Use spotter replay for old files; if it is new, correct the recorder's clock "
            "or max_age_s."
        )
        self._count("old", message)
        self._too_old.report(message)

    def _offer_settled(self) -> None:
        fresh_from_s = self._clock.now_s() - FRESH_S
        self._full_channels.clear()
        for path, waiting in sorted(
            self._waiting.items(),
            key=lambda item: (item[1].written_s < fresh_from_s, item[1].stamp.modified_ns),
        ):
            self._polls += 1
            is_backlog = waiting.written_s < fresh_from_s
            if self._stopping.is_set() or (is_backlog and len(self._in_hand) >= BACKLOG_IN_HAND):
                return
            if waiting.channel in self._full_channels:
                continue
            tick_s = self._clock.monotonic_s()
            still_s = tick_s - waiting.changed_at_s
            if path in self._in_hand or (still_s < SETTLE_S and tick_s < waiting.read_by_s):
                continue
            stamp = stamp_of(path)
            if stamp is None:
                del self._waiting[path]
                if _has_audio_name(path):
                    self._count("skipped", f"{path}: deleted before it could be read")
            elif stamp != waiting.stamp and tick_s < waiting.read_by_s:
                waiting.stamp, waiting.changed_at_s = stamp, tick_s
            else:
                patient = still_s < PATIENCE_S and tick_s < waiting.read_by_s
                consider = self._consider_json if path.endswith(".json") else self._consider_audio
                try:
                    if consider(path, stamp, patient):
                        del self._waiting[path]
                except OSError as error:
                    if not patient:  # Windows locks a file while it is being written
                        self._denied[path] = error.strerror or "cannot be read"

    def _consider_audio(self, path: str, stamp: Stamp, patient: bool) -> bool:
        """False while it is worth waiting."""
        stem, suffix = os.path.splitext(path)
        done = self._ledger.get(self._key(path)) or {}
        if done.get("stamp") == list(stamp):
            return True
        if not _has_audio_name(path):
            if patient:  # it may be about to get its real name
                return False
            if not self._holds_audio(path, stamp):
                return True
        twin = stem + {".m4a": ".wav", ".wav": ".m4a"}.get(suffix, suffix)
        if twin != path and (self._is_taken(twin) or (suffix == ".m4a" and stamp_of(twin))):
            return True
        sidecar = trunk_recorder.read_sidecar(Path(path))
        if sidecar is None and self._is_part_of_a_call(Path(path)):
            self._count("duplicate")
            self._settle(path, stamp)
            return True
        expects_sidecar = trunk_recorder.CALL_NAME.search(os.path.basename(stem)) or os.path.exists(
            f"{stem}.json"
        )
        unfinished = stamp.size <= 44 or metadata.tags_of(Path(path)).unfinished
        if patient and (unfinished or (expects_sidecar and sidecar is None)):
            return False
        entry = describe(path, stamp)
        content_key = f"content {entry['digest']} {stamp.modified_ns}"
        renamed = self._ledger.get(content_key)
        if done.get("digest") == entry["digest"] or (renamed and not stamp_of(renamed["path"])):
            self._count("duplicate")  # only touched or moved
            self._ledger.put(self._key(path), done | entry, self._clock.now_s())
            return True
        written_s = self._waiting[path].written_s
        self._ages.note_call(stamp, written_s)
        if has_only_grown(path, done):
            # The same call. Its findings keep their ids, and so do not alert again.
            entry |= {key: done[key] for key in done.keys() & {"started_at_s", "channel", "read_s"}}
        call = sidecar or metadata.read_call(Path(path), self._settings.timezone)
        if "channel" not in entry:
            entry["started_at_s"] = call.started_at_s or written_s - metadata.duration_s(Path(path))
            entry["channel"] = self._names.name_for(call)
        call, channel = replace(call, started_at_s=entry["started_at_s"]), entry["channel"]
        entries: dict[str, Entry] = {self._key(path): entry, content_key: {"path": path}}
        if call.emergency:
            if self._is_taken(f"{stem}.json"):
                call = replace(call, emergency=False)  # already raised, without the audio
            entries[self._key(f"{stem}.json")] = {}
        return self._offer(path, stamp, Path(path), call, channel, entries)

    def _holds_audio(self, path: str, stamp: Stamp) -> bool:
        kind = audio_files.kind_of_file(path)
        if kind == "headerless":
            message = (
                f"{printable(path, 300)} has no header to give its format, so it was not checked. "
                "Set the recorder to write WAV, MP3 or FLAC."
            )
            self._count("skipped", message)
            self._headerless.report(message)
            self._settle(path, stamp)
        return kind == "audio"

    def _is_part_of_a_call(self, path: Path) -> bool:
        if not (self._tree and trunk_recorder.TRANSMISSION_NAME.fullmatch(path.name)):
            return False
        return trunk_recorder.is_part_of_a_call(path, sorted(self._tree.names_in(str(path.parent))))

    def _consider_json(self, path: str, stamp: Stamp, patient: bool) -> bool:
        """An emergency flag counts even if its audio is encrypted, deleted or checked already."""
        call = trunk_recorder.read_sidecar(Path(path))
        if call is None or not call.emergency or self._is_taken(path):
            return True
        if not self._settings.wants(call.talkgroup, call.patches):
            return True
        twins = audio_files.twins(path)
        if patient or any(each in self._waiting or each in self._in_hand for each in twins):
            return False
        silence = self._own_dir / "silence" / f"{digest(os.fsencode(path))}.wav"
        silence.parent.mkdir(parents=True, exist_ok=True)
        with wave.open(str(silence), "wb") as file:
            file.setparams((1, 2, SAMPLE_RATE_HZ, 0, "NONE", ""))
            file.writeframes(bytes(SAMPLE_RATE_HZ))
        channel = self._names.name_for(call)
        return self._offer(path, stamp, silence, call, channel, {self._key(path): {}})

    def _is_taken(self, path: str) -> bool:
        in_hand = path in self._in_hand  # asked first: it leaves the hand for the ledger
        entry = self._ledger.get(self._key(path))
        return in_hand or (entry is not None and not entry.get("unreadable"))

    def _offer(
        self,
        path: str,
        stamp: Stamp,
        audio: Path,
        call: CallInfo,
        channel: str,
        entries: dict[str, Entry],
    ) -> bool:
        if not self._settings.wants(call.talkgroup, call.patches):
            self._count("filtered")
            return True
        entry = entries[self._key(path)]
        recording = replace(
            metadata.as_recording(call, audio, self.name, channel),
            on_checked=partial(self._checked, path, audio, entries, self._tree),
            checked_s=entry.get("read_s", 0.0),
            on_read=lambda length_s: entry.update(read_s=length_s),
        )
        self._in_hand[path] = stamp
        if not self._sink.recording(recording):
            del self._in_hand[path]
            self._waiting[path].channel = channel
            self._full_channels.add(channel)
            return False
        self._count("accepted")
        self._too_old.clear()
        self._headerless.clear()
        return True

    def _checked(
        self,
        path: str,
        audio: Path,
        entries: dict[str, Entry],
        tree: Tree | None,
        failure: str | None,
    ) -> None:
        if failure:
            self._count("skipped", failure if path in failure else f"{path}: {failure}")
            entries[self._key(path)]["unreadable"] = True
        # A file that went missing with its folder is read again when the folder returns.
        if not failure or (tree is self._tree and stamp_of(path)):
            for key, entry in entries.items():
                self._ledger.put(key, entry, self._clock.now_s())
        if audio != Path(path):
            audio.unlink(missing_ok=True)
        self._in_hand.pop(path, None)
        if self._stopping.is_set():
            self._ledger.close()

    def _report_denied(self) -> None:
        self._denied = {path: why for path, why in self._denied.items() if path in self._waiting}
        denied = self._denied | (self._tree.unlistable if self._tree else {})
        if denied:
            path, why = next(iter(denied.items()))
            message = f"{printable(path, 300)} cannot be read ({why}). Give this user access to it."
            self._failed("permission", message)
        else:
            self._faults.clear(self.name, "permission")

    def _watch_for_stall(self) -> None:
        """A dead network share blocks the watcher itself, so this runs on another thread."""
        last, still_s = (0, 0), 0
        while not self._stopping.wait(1):
            tree = self._tree
            progress = (self._polls, tree.steps if tree else 0)
            last, still_s = progress, still_s + 1 if progress == last else 0
            if still_s >= STALL_S:
                message = f"{self._root} does not answer. Check its disk or network share."
                self._failed("folder-stalled", message)
            else:
                self._faults.clear(self.name, "folder-stalled")

    def _key(self, path: str) -> str:
        return f"file {path[len(self._root) :]!a}"


def _is_watched(name: str) -> bool:
    return audio_files.kind_of_name(name) != "other" or (name.endswith(".json") and name[0] != ".")


def _has_audio_name(path: str) -> bool:
    return audio_files.kind_of_name(os.path.basename(path)) == "audio"


def _explain(root: str, error: OSError) -> str:
    return (
        f"The folder {root} cannot be read ({error.strerror}). Create or mount it, or correct its "
        "path or permissions; watching resumes by itself."
    )


def check_folder(settings: SourceSettings) -> str:
    root = os.path.abspath(settings.folder or ".")
    try:
        files = list(Tree(root, _has_audio_name).poll(0))
    except OSError as error:
        raise InputError(_explain(root, error)) from None
    if not files:
        return f"{root} holds no recordings yet"
    newest, _ = max(files, key=lambda file: file[1].modified_ns)
    return f"{root} holds {len(files)} recordings; the newest is {printable(Path(newest).name)}"
