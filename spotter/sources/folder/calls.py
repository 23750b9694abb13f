"""Decides whether a file holds a call that has not been checked, and puts that in the backlog."""

import os
from dataclasses import replace
from pathlib import Path

from spotter.settings.sources import SourceSettings
from spotter.sources.backlog import Backlog
from spotter.sources.base import SourceContext, SourceStatus, short_line
from spotter.sources.folder import contents
from spotter.sources.folder.tree import Stamp, stamp_of
from spotter.sources.folder.watcher import PASSED_OVER_FOR_S, WaitingFile, Watcher
from spotter.sources.formats.riff import find_layout
from spotter.sources.recorders import audio_files, metadata, trunk_recorder
from spotter.sources.recorders.call import CallInfo
from spotter.sources.seen import Seen, SeenEntry
from spotter.sources.talkgroups import Talkgroups


class CallReader:
    def __init__(
        self,
        settings: SourceSettings,
        watcher: Watcher,
        seen: Seen,
        status: SourceStatus,
        context: SourceContext,
    ) -> None:
        self.backlog = Backlog(context)
        self.being_checked: dict[str, Stamp] = {}  # those in the backlog
        self._settings, self._watcher, self._seen, self._status = settings, watcher, seen, status
        self._clock, self._key = context.clock, watcher.key
        self._talkgroups = Talkgroups(settings, context)

    def consider(self, file: WaitingFile, stamp: Stamp, patient: bool) -> bool:
        """False if the file is to go on waiting. Raises OSError."""
        if not self.backlog.withdraw(Path(file.path)):
            return False
        self.being_checked.pop(file.path, None)
        consider = self._consider_json if file.path.endswith(".json") else self._consider_audio
        return consider(file, stamp, patient)

    def _consider_audio(self, file: WaitingFile, stamp: Stamp, patient: bool) -> bool:
        path, audio = file.path, Path(file.path)
        stem, suffix = os.path.splitext(path)
        done = self._seen.get(self._key(path)) or {}
        if done.get("stamp") == list(stamp):
            return True
        if not audio_files.has_audio_name(path):
            if patient:  # it may be about to get its real name
                return False
            if not self._holds_audio(path, stamp):
                return True
        twin = stem + {".m4a": ".wav", ".wav": ".m4a"}.get(suffix, suffix)
        if twin != path:
            if twin in self.being_checked or (suffix == ".m4a" and twin in self._watcher.waiting):
                return False  # the other copy may be deleted before it is read
            if self._is_taken(twin) or (suffix == ".m4a" and stamp_of(twin)):
                return True
        sidecar = trunk_recorder.read_sidecar(audio)
        if sidecar is None and self._is_part_of_a_call(audio):
            self._status.count("duplicate")
            self._watcher.ignore(path, stamp)
            return True
        if patient and (_is_unfinished(path, stamp) or (sidecar is None and _expects_json(stem))):
            return False
        entry = contents.fingerprint(path, stamp)
        content_key = f"content {entry['digest']} {stamp.modified_ns}"
        renamed = self._seen.get(content_key)
        if contents.is_unchanged(entry, done) or (renamed and not stamp_of(renamed["path"])):
            self._status.count("duplicate")  # only touched or moved
            self._seen.put(self._key(path), done | entry)
            return True
        self._watcher.ages.note_call(stamp, file.written_s)
        has_grown = contents.has_only_grown(path, done)
        if has_grown or contents.has_same_start(entry, done):
            # The same call. Its findings keep their ids, and so do not alert again.
            entry |= {key: done[key] for key in done.keys() & {"started_at_s", "channel"}}
            entry["read_s"] = done.get("read_s", 0.0) if has_grown else 0.0
        call = sidecar or metadata.read_call(audio, self._settings.timezone)
        if not self._talkgroups.admits(call):
            self._status.count("filtered")
            return True
        if "channel" not in entry:
            began_s = call.started_at_s or file.written_s - metadata.container_of(audio).duration_s
            entry |= {"started_at_s": began_s, "channel": self._talkgroups.names_of(call)[0]}
        entries: dict[str, SeenEntry] = {self._key(path): entry, content_key: {"path": path}}
        if call.emergency:
            if self._is_flag_raised(f"{stem}.json", call):
                call = replace(call, emergency=False)  # already raised, without the audio
            entries[self._key(f"{stem}.json")] = {"started_at_s": call.started_at_s}
        self._add(file, stamp, replace(call, started_at_s=entry["started_at_s"]), entries)
        return True

    def _consider_json(self, file: WaitingFile, stamp: Stamp, patient: bool) -> bool:
        """An emergency flag counts even if its audio is encrypted, deleted or checked already."""
        call = trunk_recorder.read_sidecar(Path(file.path))
        if call is None or not call.emergency or self._is_flag_raised(file.path, call):
            return True
        self._talkgroups.admits(call)  # so that its open microphone is heard
        twins, waiting = audio_files.twins(file.path), self._watcher.waiting
        if patient or any(each in waiting or each in self.being_checked for each in twins):
            return False
        self._add(file, stamp, call, {self._key(file.path): {"started_at_s": call.started_at_s}})
        return True

    def _holds_audio(self, path: str, stamp: Stamp) -> bool:
        kind = audio_files.kind_of_file(path)
        if kind == "headerless":
            message = (
                f"{short_line(path, 300)} has no header to give its format, so it was not checked. "
                "Set the recorder to write WAV, MP3 or FLAC."
            )
            self._status.count("skipped", message)
            self._status.report("headerless-files", message, PASSED_OVER_FOR_S)
            self._watcher.ignore(path, stamp)
        return kind == "audio"

    def _is_part_of_a_call(self, path: Path) -> bool:
        tree = self._watcher.tree
        if not (tree and trunk_recorder.TRANSMISSION_NAME.fullmatch(path.name)):
            return False
        return trunk_recorder.is_part_of_a_call(path, tree.names_in(str(path.parent)))

    def _is_taken(self, path: str) -> bool:
        is_being_checked = path in self.being_checked  # asked first: it goes from here to `_seen`
        entry = self._seen.get(self._key(path))
        return is_being_checked or (entry is not None and not entry.get("unreadable"))

    def _is_flag_raised(self, sidecar_path: str, call: CallInfo) -> bool:
        """The time tells this call from an earlier one that had the same name."""
        entry = self._seen.get(self._key(sidecar_path)) or {}
        is_same_call = entry.get("started_at_s") in (None, call.started_at_s)
        return is_same_call and self._is_taken(sidecar_path)

    def _add(
        self, file: WaitingFile, stamp: Stamp, call: CallInfo, entries: dict[str, SeenEntry]
    ) -> None:
        """`entries` are remembered once the call has been checked."""
        path, tree, entry = file.path, self._watcher.tree, entries[self._key(file.path)]

        def on_checked(failure: str | None) -> None:
            if failure:
                self._status.count("skipped", failure if path in failure else f"{path}: {failure}")
                entry["unreadable"] = True
            # A file that went missing with its folder is read again when the folder returns.
            if not failure or (tree is self._watcher.tree and stamp_of(path)):
                for key, each in entries.items():
                    self._seen.put(key, each)
            self.being_checked.pop(path, None)

        recording = self._talkgroups.recording(call, Path(path))
        recording = replace(
            recording,
            channel=entry.get("channel", recording.channel),
            has_audio=not path.endswith(".json"),
            on_checked=on_checked,
            checked_s=entry.get("read_s", 0.0),
            on_read=lambda length_s: entry.update(read_s=length_s),
        )
        self.being_checked[path] = stamp
        self.backlog.add(recording, self._clock.now_s() - file.written_s)
        self._status.count("accepted")
        self._status.clear("old-files", "headerless-files")


def _is_unfinished(path: str, stamp: Stamp) -> bool:
    with open(path, "rb") as file:
        wav = find_layout(file)
    return not 0 < wav.stated_bytes <= wav.held_bytes if wav else stamp.size <= 44


def _expects_json(stem: str) -> bool:
    is_trunk_recorders = trunk_recorder.CALL_NAME.search(os.path.basename(stem))
    return bool(is_trunk_recorders) or os.path.exists(f"{stem}.json")
