import itertools
import os
import sqlite3
import subprocess
import sys
import threading
import time

import pytest

from spotter.core.errors import InputError, UsageError
from spotter.settings.sources import SourceSettings
from spotter.sources.base import SourceContext
from spotter.sources.factory import check_source
from spotter.sources.folder import source as folder_module
from spotter.sources.folder.source import FolderSource
from spotter.sources.folder.tree import Tree
from spotter.sources.recorders.audio_files import find_audio
from tests.sources import rig
from tests.support import REPO, FakeClock, wait_until

CALL = "101-1700000000_851000000-call_1"


class Watch:
    """A real folder, polled by hand on a fake clock."""

    def __init__(self, tmp_path, sink, faults):
        self.root, self.data_dir = tmp_path / "calls", tmp_path / "data"
        self.root.mkdir()
        self.clock, self.source = FakeClock(time.time()), None
        self._context = SourceContext(sink, faults, self.clock, self.data_dir)

    def restart(self, **keys):
        if self.source:
            self.source.stop()
        self.source = FolderSource(
            SourceSettings(name="a", folder=self.root, **keys), self._context
        )

    def write(self, name, content=None, age_s=0):
        path = self.root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content or rig.wav())
        os.utime(path, (self.clock.now_s() - age_s,) * 2)
        return path

    def run(self, duration_s=6):
        for _ in range(round(duration_s / 0.5)):
            self.source.poll()
            self.clock.advance(0.5)


@pytest.fixture
def watch(tmp_path, sink, faults):
    watch = Watch(tmp_path, sink, faults)
    watch.restart()
    yield watch
    watch.source.stop()


@pytest.mark.parametrize("order", [(".wav", ".json", ".m4a"), (".json", ".m4a", ".wav")])
def test_audio_and_json_in_either_order_make_one_call(watch, sink, order):
    for suffix in order:
        content = rig.sidecar(emergency=1) if suffix == ".json" else None
        watch.write(f"county/2026/1/2/{CALL}{suffix}", content)
        watch.run(2)
    watch.run()
    [call] = sink.recordings
    assert (call.channel, call.speakers[0].radio_id) == ("a/Fire Disp (101)", "7112")
    assert call.emergency
    assert call.started_at_s == 1_700_000_000  # years ago: shown as late, never dropped


def test_a_twin_is_skipped_after_its_wav_is_deleted(watch, sink):
    path = watch.write("a.wav")
    watch.run()
    path.unlink()
    watch.write("a.m4a")
    watch.run()
    assert sink.names == ["a.wav"]


@pytest.mark.parametrize(("failure", "names"), [(None, []), ("no such file", ["a.m4a"])])
def test_a_twin_stands_in_for_a_wav_that_is_deleted_before_its_turn(watch, sink, failure, names):
    sink.checks = False
    path = watch.write("a.wav")
    watch.write("a.m4a")
    watch.run()
    path.unlink()
    sink.recordings[0].on_checked(failure)
    watch.run()
    assert sink.names == ["a.wav", *names]


def test_each_call_under_a_reused_name_keeps_its_emergency_flag(watch, sink):
    for number in range(2):
        watch.write("latest.json", rig.sidecar(emergency=1, start_time=1_700_000_000 + 60 * number))
        watch.write("latest.wav", rig.wav(rig.noise(seed=number)))
        watch.run()
    assert [each.emergency for each in sink.recordings] == [True, True]


def test_a_long_file_that_is_given_its_size_and_then_filled_is_heard_to_its_end(watch, sink):
    whole, sink.checks = rig.wav(bytes(5_000_000) + rig.noise()), False
    for content in (whole[:4_500_000].ljust(len(whole), b"\0"), whole):
        watch.write("copied.wav", content)
        watch.run()
        sink.recordings[-1].on_read(313)
        sink.recordings[-1].on_checked(None)
    watch.write("copied.wav", whole)  # only touched
    watch.run()
    begun, filled = sink.recordings
    assert (filled.checked_s, filled.started_at_s) == (0, begun.started_at_s)


def test_audio_waits_only_briefly_for_broken_json_and_a_late_flag_still_counts(watch, sink):
    watch.write(f"{CALL}.wav")
    watch.write(f"{CALL}.json", '{"talkgroup": 1')
    watch.run(2)
    assert not sink.recordings
    watch.run()
    watch.write(f"{CALL}.json", rig.sidecar(emergency=1))
    watch.run()
    watch.restart()
    watch.run()
    assert [each.emergency for each in sink.recordings] == [False, True]
    assert [each.has_audio for each in sink.recordings] == [True, False]


def test_a_half_written_file_is_read_again_as_the_same_call(watch, sink):
    whole = rig.wav(rig.noise(4))
    watch.write("a.wav", whole[:20000])
    watch.run(2)
    assert not sink.recordings
    watch.run(30)
    watch.write("a.wav", whole)
    watch.run()
    watch.write("a.wav", rig.wav(rig.noise(5, seed=1)))  # another call under the same name
    watch.run()
    assert sink.contents[:2] == [whole[:20000], whole]
    first, grown, other = (each.started_at_s for each in sink.recordings)
    assert first == grown != other


def test_a_file_that_never_stops_growing_is_still_checked(watch, sink):
    for step in range(1, 50):
        watch.write("a.wav", rig.wav(rig.noise(step / 2)))
        watch.run(0.5)
    assert sink.names == ["a.wav"]


def test_touching_or_renaming_a_checked_file_does_not_repeat_it(watch, sink):
    path = watch.write("a.wav")
    watch.run()
    path.rename(path.with_name("b.wav"))
    watch.run()
    watch.write("b.wav")
    watch.run()
    assert sink.names == ["a.wav"]


def test_a_restart_loses_no_call_and_repeats_none(watch, sink):
    watch.write("checked.wav")
    watch.run()
    sink.checks = False
    watch.write("unchecked.wav")
    watch.run()
    watch.restart()
    watch.clock.advance(5 * 3600)
    watch.write("while-down.wav", age_s=4 * 3600)
    sink.checks = True
    watch.run()
    watch.restart()
    watch.run()
    assert sink.names == ["checked.wav", "unchecked.wav", "unchecked.wav", "while-down.wav"]


def test_old_files_are_not_new_emergencies(watch, sink, faults):
    for name, age_s in {"archive.wav": 99999, "earlier.wav": 600, "just-now.wav": 5}.items():
        watch.write(name, age_s=age_s)
    watch.run()
    watch.restart()
    watch.write("late.wav", age_s=600)
    watch.run()
    assert (sink.names, faults.history) == (["just-now.wav", "late.wav"], [])


@pytest.mark.parametrize("behind_s", [3700, 9 * 3600, -3700, 1.5e9])
def test_a_file_that_appears_is_new_whatever_the_clock_of_its_share(watch, sink, faults, behind_s):
    watch.run()
    watch.write("a.wav", age_s=behind_s)
    watch.run()
    assert (sink.names, faults.history) == (["a.wav"], [])
    assert watch.clock.now_s() - sink.recordings[0].started_at_s == pytest.approx(6.5)


def test_a_share_with_a_slow_clock_is_caught_up_after_a_restart(watch, sink):
    watch.write("before-the-first-start.wav", age_s=3 * 3600)
    watch.run()
    watch.write("a.wav", age_s=3 * 3600)
    watch.run()
    watch.restart()
    watch.write("while-down.wav", age_s=3 * 3600)
    watch.run()
    assert sink.names == ["a.wav", "while-down.wav"]


@pytest.mark.parametrize(("keys", "count"), [({"max_age_s": 3600}, 1), ({}, 30)])
def test_old_files_that_are_passed_over_are_trouble_until_a_new_one(
    watch, sink, faults, keys, count
):
    watch.restart(**keys)
    watch.run()
    for number in range(count):
        watch.write(f"archive/{number}.wav", age_s=30 * 86400)
    watch.run(60)
    assert "recorder's clock" in faults.active["a", "old-files"]
    watch.write("new.wav")
    watch.run()
    assert (sink.names, faults.active) == (["new.wav"], {})


def test_audio_is_found_by_its_content_under_any_name(watch, sink, faults):
    mp3 = rig.encoded(rig.noise(1, 16000))
    heard = {
        "a.au": rig.encoded(rig.noise(1, 16000), container="au", codec="pcm_s16be"),
        "b.mp3.part": mp3,
        ".c.wav.Xy12": rig.wav(),
        "d": mp3[100:],
    }
    for name, content in (heard | {"notes": "text", "e.bin": rig.noise(2)}).items():
        watch.write(name, content)
    watch.run()
    watch.root.joinpath("b.mp3.part").rename(watch.root / "b.mp3")
    watch.run()
    assert (sorted(sink.names), faults.history) == (sorted(heard), [])
    assert watch.source.counters["skipped"] == 0


def test_a_name_that_is_soon_changed_is_heard_under_its_real_one(watch, sink):
    path = watch.write("a.wav.tmp")
    watch.run(2)
    path.rename(watch.root / "a.wav")
    watch.run()
    assert (sink.names, watch.source.counters["skipped"]) == (["a.wav"], 0)


def test_audio_with_no_header_is_trouble(watch, sink, faults):
    watch.write("a.pcm", rig.noise())
    watch.run(60)
    assert "a.pcm" in faults.active["a", "headerless-files"] and not sink.recordings


def test_a_file_that_is_added_to_says_how_much_was_checked(watch, sink):
    audio, sink.checks = rig.encoded(rig.noise(9, 16000)), False
    for content, length_s in ((audio[:12000], 3), (audio, 9), (audio[::-1], 0)):
        watch.write("log.mp3", content)
        watch.run()
        sink.recordings[-1].on_read(length_s)
        sink.recordings[-1].on_checked(None)
        watch.restart()
    assert [each.checked_s for each in sink.recordings] == [0, 3, 0]


def test_archived_transmissions_are_not_checked_again_nor_past_the_filter(watch, sink):
    watch.restart(ignore_talkgroups=[9])
    watch.write(f"{CALL}.json", rig.sidecar(stop_time=1_700_000_020))
    watch.write(f"{CALL}.wav")
    alone = "101-1700000500_851000000.wav"
    for name in ("101-1700000000_851000000.wav", "101-1700000011_851000000.1.wav", alone):
        watch.write(name)
    watch.write("9-1700000003_851000000.wav")
    watch.run()
    assert sink.names == [f"{CALL}.wav", alone]
    assert len(list(find_audio([watch.root]))) == 3  # replay has no filter


@pytest.mark.parametrize("step_s", [-1e7, 1e7])
def test_a_stepped_clock_neither_deafens_nor_repeats(watch, sink, step_s):
    watch.write("before.wav")
    watch.run()
    watch.clock.step(step_s)
    watch.write("during.wav")
    watch.run(40)
    watch.clock.step(-step_s)
    watch.write("after.wav")
    watch.run()
    assert sink.names == ["before.wav", "during.wav", "after.wav"]


def test_a_vanished_folder_is_reported_and_resumed(watch, sink, faults):
    watch.write("checked.wav")
    watch.run()
    sink.checks = False
    watch.write("unchecked.wav")
    watch.run()
    away = watch.root.rename(watch.root.with_name("away"))
    watch.run(0.5)
    assert "mount it" in faults.active["a", "folder"]
    with pytest.raises(InputError, match="mount it"):
        check_source(SourceSettings(name="a", folder=watch.root))
    sink.recordings[-1].on_checked("no such file")
    away.rename(watch.root)
    watch.run()
    assert (sink.names, faults.active) == (["checked.wav", "unchecked.wav", "unchecked.wav"], {})


@pytest.mark.parametrize("keys", [{"talkgroups": [101]}, {"ignore_talkgroups": [900]}])
def test_a_button_and_its_open_microphone_pass_any_filter(watch, sink, keys):
    def call(name, radio, **changes):
        watch.write(f"{name}.json", rig.sidecar(900, radio, talkgroup_tag="Emer", **changes))
        if name != "encrypted":
            watch.write(f"{name}.wav", rig.wav(rig.noise(seed=len(name))))
        watch.run()

    watch.restart(**keys)
    call("before", 7)
    call("pressed", 7, emergency=1)
    call("open-microphone", 7)
    call("another-radio", 8)
    watch.clock.advance(300)
    call("much-later", 7)
    call("encrypted", 9, emergency=1)
    assert sink.names == ["pressed.wav", "open-microphone.wav", "encrypted.json"]
    [passed] = sink.passed
    assert (passed.kind, passed.channel) == ("filter", "a/Emer (900)")
    assert next(iter(keys)) in passed.reason


def test_a_call_on_which_spotter_failed_is_offered_again_and_holds_up_no_other(watch, sink):
    watch.run()
    watch.restart()
    sink.checks = False
    for number in range(6):
        watch.write(f"{number}.wav", rig.wav(rig.noise(seed=number)), age_s=600 - number)
    watch.run()
    assert sink.names == ["0.wav", "1.wav", "2.wav", "3.wav"]
    for recording in sink.recordings:
        recording.on_unchecked()
    sink.recordings.clear()
    sink.checks = True
    watch.run()
    assert sink.names == ["4.wav", "5.wav"]
    watch.run(30)
    assert sink.names[2:] == ["0.wav", "1.wav", "2.wav", "3.wav"]


def test_a_growing_file_does_not_wait_for_its_retry_and_a_restart_keeps_it(watch, sink):
    sink.checks = False
    for length_s in (1, 2):
        watch.write("log.wav", rig.wav(rig.noise(length_s)))
        watch.run()
        sink.recordings[-1].on_unchecked()
    watch.restart()
    watch.run()
    assert sink.names == ["log.wav"] * 3


def test_a_full_channel_waits_without_holding_up_another(watch, sink):
    for talkgroup in (1, 2, 3):
        watch.write(f"{talkgroup}.wav", rig.uniden(rig.wav(), talkgroup=talkgroup))
    watch.restart(ignore_talkgroups=[3])
    sink.has_room = lambda recording: recording.talkgroup != "1"
    watch.run()
    sink.has_room = lambda recording: True
    watch.run()
    assert (sink.names, watch.source.counters["filtered"]) == (["2.wav", "1.wav"], 1)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX file names")
def test_bad_files_and_hostile_names_touch_nothing_else(watch, sink, faults, caplog):
    sink.checks = False
    hostile = "\x1b[2J'; DROP TABLE entries;--\n$(x)\udcff.wav"
    watch.write(hostile, b"not audio")
    os.mkfifo(watch.root / "pipe.wav")
    (watch.root / "loop").symlink_to(watch.root)
    (watch.root / "broken.wav").symlink_to("nowhere")
    deleted = watch.write("deleted.wav")
    watch.run(0.5)
    deleted.unlink()
    watch.run()
    sink.recordings[0].on_checked("not audio")
    assert watch.source.counters["skipped"] == 2
    watch.restart()
    watch.write("good.wav")
    watch.run()
    assert (sink.names, faults.history) == ([hostile, "good.wav"], [])
    assert "deleted.wav" in caplog.text and "\x1b[2J" not in "".join(caplog.messages)


AS_AN_ORDINARY_USER = """
import os, sys
from spotter.sources.folder.tree import Tree
from spotter.sources.recorders.audio_files import find_audio
os.chdir(sys.argv[1])
if os.geteuid() == 0:
    os.setuid(65534)
tree = Tree(".", lambda name: True)
print(*tree.poll(0), *tree.unlistable, *find_audio(["."]))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_folder_that_can_be_listed_but_not_entered_is_named(tmp_path):
    call = tmp_path / "county" / "101-1700000000_851000000.wav"
    call.parent.mkdir()
    call.write_bytes(rig.wav())
    tmp_path.chmod(0o755)
    call.parent.chmod(0o644)
    command = [sys.executable, "-c", AS_AN_ORDINARY_USER, tmp_path]
    run = subprocess.run(command, capture_output=True, text=True, cwd=REPO)
    call.parent.chmod(0o755)
    assert run.stdout.split() == ["./county", f"county/{call.name}"], run.stderr


def test_calls_are_checked_while_what_was_seen_cannot_be_saved(watch, sink, faults):
    watch.data_dir.write_text("in the way")
    watch.write("a.wav")
    watch.run()
    assert sink.names == ["a.wav"] and ("a", "ledger") in faults.active
    watch.data_dir.unlink()
    watch.run()
    watch.restart()
    watch.run()
    assert (sink.names, faults.active) == (["a.wav"], {})


def test_a_database_from_a_newer_release_is_refused(watch):
    watch.run()
    watch.restart()
    connection = sqlite3.connect(next(watch.data_dir.glob("*.sqlite3")))
    connection.execute("PRAGMA user_version = 99")
    connection.close()
    with pytest.raises(UsageError, match="newer spotter"):
        watch.source.start()


@pytest.mark.slow
def test_a_share_that_hangs_is_reported(tmp_path, sink, faults, monkeypatch):
    monkeypatch.setattr(folder_module, "STALL_S", 1)
    answers = threading.Event()
    with rig.running(sink, faults, tmp_path / "data", folder=tmp_path):
        monkeypatch.setattr(os.path, "ismount", lambda _: not answers.wait())
        wait_until(lambda: ("radio", "folder-stalled") in faults.active)
        answers.set()
        (tmp_path / "data" / "own.wav").write_bytes(rig.wav())
        (tmp_path / "a.wav").write_bytes(rig.wav())
        wait_until(lambda: sink.recordings and not faults.active)
    assert sink.names == ["a.wav"]


def test_the_work_of_a_poll_does_not_grow_with_old_files(tmp_path):
    for number in range(3000):
        (tmp_path / f"{number}.wav").touch()
    tree = Tree(str(tmp_path), lambda name: True)
    assert len(list(tree.poll(0))) == 3000
    before = tree.steps
    (tmp_path / "new.wav").touch()
    assert [os.path.basename(path) for path, _ in tree.poll(3)] == ["new.wav"]
    assert tree.steps - before < 300


def test_a_large_folder_is_not_listed_for_each_new_file_yet_none_is_missed(tmp_path, monkeypatch):
    def appears(name):
        (tmp_path / name).touch()
        time.sleep(0.02)  # past the resolution of the folder's own time
        assert [os.path.basename(path) for path, _ in tree.poll(1)] == [name]

    for number in range(6000):
        (tmp_path / f"{number}.wav").touch()
    tree = Tree(str(tmp_path), lambda name: True)
    tree.follow(next(iter(dict(tree.poll(0)))), 0)
    appears("first.wav")
    assert not list(tree.poll(1))
    listed, listdir = [], os.listdir
    monkeypatch.setattr(os, "listdir", lambda path: listed.append(path) or listdir(path))
    for number in range(10):
        appears(f"new-{number}.wav")
    assert len(listed) < 5
    # As on a share, where another computer's files come with no notice.
    monkeypatch.setattr(tree._folders[str(tmp_path)], "notices", itertools.repeat(set()))
    appears("remote.wav")
