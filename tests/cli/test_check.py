"""`check` is ready only if a dispatcher could log in and be alerted."""

import os
import re
import socket
from itertools import islice

import pytest

from spotter.cli.check import show_results
from spotter.console.accounts import Accounts
from spotter.core.errors import InputError
from spotter.running.live.datadir import claim_data_dir, desk_lock
from spotter.running.live.readiness import (
    NO_INPUT,
    CheckResult,
    check_console,
    check_secrets,
    check_someone_is_told,
    run_checks,
)
from spotter.settings.config import Config
from spotter.settings.console import ConsoleSettings
from spotter.settings.load import load_config
from tests.listening import run_spotter, write_config


@pytest.mark.model
def test_a_site_with_no_account_and_no_codeword_is_not_ready(tmp_path):
    (tmp_path / "units.csv").write_text("Radio ID,Unit\n")
    text = 'profiles = []\nroster_file = "units.csv"\nconsole.require_login = true'
    config = write_config(tmp_path, text)
    result = run_spotter("check", "-", "--config", config, "--data-dir", tmp_path / "data")
    assert result.returncode == 1
    assert "units.csv lists no call signs" in result.stdout
    assert "FAILED   codeword: nothing said on stdin can alert" in result.stdout
    assert f'spotter account add NAME --data-dir "{tmp_path / "data"}"' in result.stdout
    assert result.stdout.splitlines()[-1].startswith("Not ready: 2 failures")


def test_a_viewer_alone_cannot_answer_an_alert(tmp_path):
    settings = ConsoleSettings(require_login=True)
    Accounts(tmp_path).add("Wall", "a long password", "viewer")
    with pytest.raises(InputError, match="no dispatcher can log in"):
        check_console(settings, tmp_path)
    Accounts(tmp_path).add("Desk 1", "a long password", "dispatcher")
    assert "1 account" in check_console(settings, tmp_path)


def test_a_taken_port_fails_unless_this_site_is_running(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = ConsoleSettings(port=taken.getsockname()[1])
        with claim_data_dir(tmp_path, []):
            assert "no login" in check_console(settings, tmp_path)
        with pytest.raises(InputError, match=f"port {settings.port}"):
            check_console(settings, tmp_path)


def test_a_site_with_no_input_is_not_called_ready(capsys):
    assert show_results([CheckResult(NO_INPUT, "warning", "There is none.")]) == 0
    assert capsys.readouterr().out.splitlines()[-1].startswith("Not ready")


def test_a_site_is_not_ready_with_no_console_open_and_no_destination_for_emergencies(
    tmp_path, capsys
):
    def verdict(**destination):
        notify = [{"url": "json://127.0.0.1", **destination}]
        config = Config.model_validate({"data_dir": str(tmp_path), "notify": notify})
        show_results(check_someone_is_told(config))
        return capsys.readouterr().out.splitlines()[-1]

    assert verdict().startswith("Ready")
    assert verdict(severities=["urgent"]).startswith("Not ready until it has someone to tell")
    with desk_lock(tmp_path):
        assert verdict(severities=["urgent"]).startswith("Ready")


@pytest.mark.skipif(os.name != "posix", reason="Windows has no modes")
@pytest.mark.parametrize(
    ("text", "mode", "keys"),
    [
        ('upload.key = "hunter2"', 0o644, ["upload.key"]),
        ('upload.key = "hunter2"', 0o640, []),
        ('sources = [{name = "a", stream = "http://me:hunter2@127.0.0.1/a"}]', 0o604, ["stream"]),
        ('sources = [{name = "a", stream = "http://127.0.0.1/a"}]', 0o644, []),
    ],
)
def test_a_readable_config_that_holds_secrets_is_named(tmp_path, text, mode, keys):
    (path := write_config(tmp_path, text)).chmod(mode)
    messages = [each.message for each in check_secrets(path, load_config(path))]
    for key, message in zip(keys, messages, strict=True):
        assert key in message and str(path) in message and "hunter2" not in message


def test_it_says_how_the_roster_was_read_and_what_is_off_on_a_source(tmp_path):
    (tmp_path / "units.csv").write_text(
        "Radio ID,Unit\n71,Engine 7\n9,Dispatch 1\n72,\nx y,Aid 2\n"
    )
    text = 'roster_file = "units.csv"\ncodewords.zero.phrases = ["code zero"]\n'
    text += 'sources = [{name = "works", stdin = true, profiles = []}]'
    results = run_checks(load_config(write_config(tmp_path, text)), None, False)
    said = "\n".join(f"{each.outcome} {each.message}" for each in islice(results, 5))
    assert re.search(r"warning works .*Mayday", said)
    assert re.search(r"ok .*Unit.*Dispatch 1.*\nwarning .*units.csv, line", said)


def test_a_command_beside_a_site_toml_says_that_it_is_not_using_it(command, tmp_path):
    assert not command("try", "mayday")[2]
    (tmp_path / "site.toml").touch()
    assert "--config site.toml" in command("try", "mayday")[2]
    assert not command("try", "mayday", "-c", "site.toml")[2]
