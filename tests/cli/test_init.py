"""`spotter init`, typed at through a real terminal, and driven by flags."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading

import httpx
import pytest

from spotter.cli.init import inputs, questions
from spotter.cli.init.asker import Asker
from spotter.cli.init.new_config import NewConfig
from spotter.console.accounts import Accounts
from spotter.core.errors import UsageError
from spotter.settings.edit import set_sensitivities
from spotter.settings.load import load_config
from spotter.settings.warnings import config_warnings
from tests.listening import COMMAND, ENVIRONMENT, PATIENCE_S, run_spotter
from tests.notify.rig import Receiver
from tests.support import FIXTURES, REPO, free_port, wait_until

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
NO_PROMPTS = Asker(is_interactive=False)
PASSWORD = "correct horse battery"


class AtTerminal:
    """`spotter init` in `folder`, on a pseudo-terminal of its own."""

    def __init__(self, folder, *arguments, **environment):
        import fcntl
        import termios

        def take_terminal():
            fcntl.ioctl(0, termios.TIOCSCTTY, 0)
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job inherits it ignored

        self._terminal, far_end = os.openpty()
        termios.tcsetwinsize(far_end, (40, 120))
        self.process = subprocess.Popen(
            [*COMMAND, "init", "--data-dir", "data", "--model", "base", *map(str, arguments)],
            cwd=folder,
            env=ENVIRONMENT | {"TERM": "xterm"} | environment,
            stdin=far_end,
            stdout=far_end,
            stderr=far_end,
            start_new_session=True,
            preexec_fn=take_terminal,
        )
        os.close(far_end)
        self._shown, self._read_to = b"", 0
        self._reader = threading.Thread(target=self._collect, daemon=True)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        print(self.screen)

    @property
    def screen(self):
        return re.sub(r"\x1b\[[0-9;?]*\w|\r", "", self._shown.decode(errors="replace"))

    def expect(self, pattern):
        def found():
            return re.compile(pattern).search(self.screen, self._read_to)

        wait_until(lambda: found() or not self._reader.is_alive(), PATIENCE_S)
        assert found(), pattern
        self._read_to = found().end()

    def answer(self, question, text=""):
        self.expect(question)
        self.type(f"{text}\r")

    def answer_unseen(self, question, secret):
        """The question shows a moment before echo goes off, which drops anything typed so far."""
        import termios

        self.expect(question)
        wait_until(lambda: not termios.tcgetattr(self._terminal)[3] & termios.ECHO)
        self.type(f"{secret}\r")

    def type(self, keys):
        os.write(self._terminal, keys.encode())

    def status(self):
        return self.process.wait(PATIENCE_S)

    def _collect(self):
        with open(self._terminal, "rb", buffering=0) as terminal:
            try:
                while piece := terminal.read(4096):
                    self._shown += piece
            except OSError:
                return  # the command has ended


@pytest.fixture
def receiver():
    with contextlib.closing(Receiver()) as server:
        yield server


@pytest.mark.model
@needs_pty
def test_from_nothing_to_an_alert_on_another_console(tmp_path, receiver):
    (tmp_path / "our units.csv").write_text(
        "ID;Post;Wagon\r\n1041;Depot 3;Medic Engine 104\r\n1042;Depot 4;Ladder 9\r\n", "utf-16"
    )
    port = free_port()
    with AtTerminal(tmp_path, "--port", port) as init:
        init.answer("Whose procedures(?s:.*)Number", "9")
        number = re.search(r"(\d)\. Unified Fire Authority: Utah", init.screen)[1]
        init.answer("Type a number(?s:.*)Number", number)
        init.answer("Codewords of your own", "go")
        init.answer("too short(?s:.*)Keep them anyway", "n")
        init.answer("Codewords of your own", "Red Kite")
        init.answer("How does the audio", "2")
        init.answer("The folder", "calls")
        init.answer("Make it", "y")
        init.answer("file of your units", "missing.csv")
        init.answer("cannot be read(?s:.*)file of your units", '"our units.csv"')
        init.answer("Which column(?s:.*)Number", "Wagon")
        init.answer(
            "such as Medic Engine 104(?s:.*)Wagon(?s:.*)Where to send",
            f"json://127.0.0.1:{free_port()}/",
        )
        init.answer("NOT delivered(?s:.*)Keep it anyway", "n")
        init.answer("Where to send", f"json://{receiver.address}/")
        init.answer("was delivered(?s:.*)days of silent trial", "soon")
        init.answer("should be a day(?s:.*)days of silent trial", "14")
        init.answer("other PCs", "y")
        init.answer("supervisor's account")
        init.answer("need an account(?s:.*)supervisor's account", "Desk 1")
        init.answer_unseen("Its password", PASSWORD)
        init.answer_unseen("Repeat", PASSWORD)
        init.answer("\nReady(?s:.*)test call now")
        init.expect('Now say on the radio: "Dispatch, Medic Engine 104, Utah"')
        shutil.copy(FIXTURES / "utah.wav", tmp_path / "calls")
        init.expect("ALERT(?s:.*)Was that your test")
        url = f"http://127.0.0.1:{port}/api/incidents"
        assert httpx.get(url).status_code == 401
        (alert,) = httpx.get(url, auth=("Desk 1", PASSWORD)).json()
        assert (alert["codeword"], alert["state"]) == ("utah", "open")
        init.type("\r")
        init.expect("listen --config site.toml")
        assert init.status() == 0
        assert PASSWORD not in init.screen
    told = [post.json["title"].lower() for post in receiver.posts]
    assert "test" in told[0] and "utah" in told[1] and "closed" in told[-1]
    text = (tmp_path / "site.toml").read_text()
    assert "\ntrial_until = 2" in text
    assert len(text.splitlines()) < 40 and PASSWORD not in text
    config = load_config(tmp_path / "site.toml")
    assert {"utah", "mayday", "red-kite"} <= {each.id for each in config.spoken_alarms()}


@pytest.mark.slow
@needs_pty
def test_the_meter_finds_the_input_and_leaving_early_writes_nothing(tmp_path):
    cards = [["Microphone (hw:0,0)", 1, 1], ["USB Scanner (hw:1,0)", 90, 2], ["Mixer", 3, 2]]
    (tmp_path / "cards.json").write_text(json.dumps(cards))
    (tmp_path / "site.toml").write_text("# ours")
    hardware = {
        "PLUGGED_CARDS": str(tmp_path / "cards.json"),
        "PYTHONPATH": os.pathsep.join([str(REPO), str(REPO / "tests/sources/hardware")]),
    }
    with AtTerminal(tmp_path, "--profile", "norcom", **hardware) as init:
        init.answer("already exists", "y")
        init.answer("How does the audio")
        init.answer(r"USB Scanner.* -11 dBFS(?s:.*)Press Enter")
        init.answer(r"Which input(?s:.*)Number \[2\]")
        init.expect("Found it: device:USB Scanner is open(?s:.*)your units")
        init.type("\x03")
        assert init.status() != 0
        assert "Traceback" not in init.screen
    assert sorted(each.name for each in tmp_path.iterdir()) == ["cards.json", "site.toml"]
    assert (tmp_path / "site.toml").read_text() == "# ours"


@pytest.mark.model
def test_flags_alone_set_a_site_up_and_never_overwrite_unasked(tmp_path):
    (tmp_path / "site.toml").write_text("# ours")
    flags = ["init", "--profile", "Solano", "--source", "upload", "--roster", "Engine 7, LF3"]
    flags += ["--account", "Desk 1", "--model", "base", "--data-dir", "data", "--port", free_port()]
    refused = run_spotter(*flags, cwd=tmp_path)
    assert (refused.returncode, "--force" in refused.stderr) == (2, True)
    result = run_spotter(
        *flags, "--force", "--test-call", "--wait", 1, cwd=tmp_path, input=b"x" * 12
    )
    assert result.returncode == 1, result.stderr
    assert "\nReady" in result.stdout and "No speech reached spotter" in result.stdout
    assert (tmp_path / "site.toml.1.bak").read_text() == "# ours"
    config = load_config(tmp_path / "site.toml")
    assert (config.profiles, config.roster) == (("solano",), ("Engine 7", "LF3"))
    assert config.upload.key.get_secret_value() in result.stdout
    assert config.console.require_login and config.trial_until is None
    assert Accounts(tmp_path / "data").roles() == {"Desk 1": "supervisor"}


def test_a_site_with_its_own_codewords_keeps_mayday_and_can_be_tuned(tmp_path):
    site = NewConfig(tmp_path / "site.toml")
    questions.choose_codewords(
        NO_PROMPTS, site, None, ['Caf\u00e9 "noir"', "code  BLUE", "withdraw"]
    )
    config = site.write()
    alarms = {each.id: each for each in config.spoken_alarms()}
    assert {"mayday", "code-blue", "withdraw"} < set(alarms) and "utah" not in alarms
    assert alarms["caf-noir"].phrases == ('Caf\u00e9 "noir"',)
    assert config_warnings(config) == []
    set_sensitivities(site.path, {"mayday": 0.7})
    assert load_config(site.path).codewords["mayday"].sensitivity == 0.7


def test_every_kind_of_input_is_written_as_it_was_given(tmp_path):
    site, folder = NewConfig(tmp_path / "site.toml"), tmp_path / "it's #1"
    folder.mkdir()
    specs = [str(folder), "http://a:b@127.0.0.1:1/x", "udp://127.0.0.1:1?format=op25", "device:USB"]
    inputs.choose_inputs(NO_PROMPTS, site, specs, None, None)
    assert list(site.write().sources) == inputs.parse_sources(specs, None)


def test_sharing_needs_an_account_and_never_resets_a_password(tmp_path):
    site = NewConfig(tmp_path / "site.toml")
    site.set(data_dir=str(tmp_path))
    with pytest.raises(UsageError, match="--account"):
        questions.choose_access(NO_PROMPTS, site, True, None, None, None)
    questions.choose_access(NO_PROMPTS, site, True, None, "Desk 1", PASSWORD)
    before = Accounts(tmp_path).hashes()
    questions.choose_access(NO_PROMPTS, site, True, None, "desk 1", "another password")
    assert Accounts(tmp_path).hashes() == before
