"""`check` is ready only if a dispatcher could log in and be alerted."""

import socket

import pytest

from spotter.cli.check import show_results
from spotter.console.accounts import Accounts
from spotter.core.errors import InputError
from spotter.running.live.datadir import claim_data_dir
from spotter.running.live.readiness import NO_INPUT, CheckResult, check_console
from spotter.settings.console import ConsoleSettings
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
