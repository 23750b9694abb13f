"""What differs between systems. Each test must hold on all of them."""

import shutil
import socket
import struct
import subprocess
import sys
import threading

import httpx
import pytest

from spotter.core import windows
from spotter.core.atomic_file import replace_file
from spotter.core.errors import UsageError
from spotter.core.textfile import read_text
from tests.listening import ENVIRONMENT, Listening, run_spotter
from tests.support import FIXTURES

TAKE_INPUT = """
import os, subprocess, sys
from spotter.core.windows import take_standard_input

pipe = take_standard_input()
inherited = subprocess.check_output([sys.executable, "-c", "print(list(open(0)), end='')"])
print(os.read(0, 9), inherited, os.read(pipe, 9))
"""


def test_a_pipe_that_is_taken_is_out_of_the_reach_of_libraries_and_children():
    command = [sys.executable, "-c", TAKE_INPUT]
    said = subprocess.check_output(command, input=b"\r\n\x1a.", env=ENVIRONMENT)
    assert said.strip() == rb"b'' b'[]' b'\r\n\x1a.'"


def test_a_file_is_replaced_while_a_reader_has_it_open(tmp_path):
    path = tmp_path / "accounts.json"
    path.write_bytes(b"old")
    threading.Timer(0.1, path.open("rb").close).start()
    replace_file(path, b"new")
    assert path.read_bytes() == b"new"


def test_a_missing_runtime_names_what_to_install(monkeypatch):
    windows.require_cpp_runtime()
    monkeypatch.setattr(windows, "_CPP_RUNTIME", ["msvcp999.dll"])
    with pytest.raises(UsageError, match=r"msvcp999\.dll is missing.*vc_redist\.x64\.exe"):
        windows.require_cpp_runtime()


def reset_connections(port, count):
    no_lingering = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
    for _ in range(count):
        with socket.create_connection(("127.0.0.1", port)) as client:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_lingering)


@pytest.mark.model
def test_listening_keeps_its_port_and_its_folder_and_stops_when_a_service_asks(tmp_path):
    folder = tmp_path / "Zoë's café 消防"
    calls = folder / "calls"
    calls.mkdir(parents=True)
    with Listening(folder, calls, "--stop-with-input") as spotter:
        reset_connections(httpx.URL(spotter.url).port, 50)
        assert httpx.get(f"{spotter.url}/api/incidents", timeout=60).json() == []
        rival = run_spotter("listen", calls, "--data-dir", spotter.data_dir)
        assert "another spotter is using" in rival.stderr
        shutil.copyfile(FIXTURES / "signal-1.wav", calls / "é.wav")
        spotter.wait_for("alert", codeword="signal-1")
        assert spotter.finish() == 0
    assert spotter.stderr == ""


@pytest.mark.model
@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
def test_a_stop_is_quiet_while_a_silent_pipe_is_being_resampled(tmp_path):
    with Listening(tmp_path, "-", "--rate", 24000) as spotter:
        spotter.write(bytes(200_000))  # more than the pipe holds, so some has been read
        assert spotter.stop() == 0
    assert spotter.stderr == ""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", ["", "M\u00bd,3128\n", "\u00c9\u00c8 1,55433\n", "\u00b12\u00b0"])
def test_a_short_file_with_symbols_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "units.csv").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "units.csv", 100) == text
