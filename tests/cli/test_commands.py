"""The command line: statuses, messages and what each command loads."""

import io
import os
from pathlib import Path

import pytest

from spotter import __version__
from spotter.console.accounts import Accounts, password_matches
from tests.listening import ENVIRONMENT, events_in, run_spotter, write_config
from tests.support import free_port


@pytest.mark.parametrize("arguments", [["--help"], ["try", "Engine 7, mayday"]])
def test_quick_commands_load_nothing_heavy(arguments):
    result = run_spotter(*arguments, env=ENVIRONMENT | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0
    assert "typer" in imported
    assert not imported & {"ctranslate2", "faster_whisper", "av", "fastapi", "sounddevice"}


def test_version(command):
    assert command("--version") == (0, f"spotter {__version__}\n", "")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Utah Medic Engine 104 has arrived", ["ALERT", "Medic Engine 104", "Why:"]),
        ("Medic 11 is transporting to University of Utah", ["Review item", "Why:"]),
        ("Dispatch, Engine 7 is in quarters", ["Nothing would be raised", "Engine 7"]),
        ("", ["Nothing would be raised"]),
    ],
)
def test_try_explains_itself(command, text, shown):
    status, stdout, _ = command("try", text)
    assert status == 0
    assert all(words in stdout for words in shown)


def test_try_prints_events_and_never_a_control_character(command):
    _, stdout, _ = command("try", "--json", "Engine 1 to Dispatch, signal one")
    assert [event["type"] for event in events_in(stdout)] == ["alert", "transmission"]
    assert "\x1b" not in command("try", "mayday \x1b[2J")[1]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["try", "x", "--json", "--config", "typo.toml"], "sensitivity"),
        (["try", "mayday " * 2000], "characters"),
        (["replay", "--json", "a.wav", "--config", "missing.toml"], "missing.toml"),
        (["replay", "--json", "a.wav", "--config", "model.toml"], "small"),
        (["replay"], "PATH"),
        (["listen", "--json", "no-such-folder"], "no-such-folder"),
        (["listen", "--json", "-", "--rate", "12"], "rate"),
        (["listen", "--json", "--rate", "8000"], "--rate"),
        (["listen", "--json", "-", "--port", "70000"], "--port"),
        (["listen", "--json", "-", "--data-dir", "typo.toml"], "is a file"),
        (["listen", "--json", "--config", "twins.toml"], "Two sources"),
        (["check", "--config", "typo.toml"], "sensitivity"),
        (["service", "install", "--config", "roster.toml"], "gone.csv"),
        (["service", "install", "--config", "notify.toml"], "notify[1]"),
        (["service", "install", "--config", "tls.toml"], "gone.pem"),
        (["models", "fetch", "smal"], "small"),
        (["models", "convert", "."], "model.safetensors"),
    ],
)
def test_bad_usage_is_explained_on_standard_error(command, arguments, named):
    Path("typo.toml").write_text("sensitivty = 0.5")
    Path("model.toml").write_text('model = "smal"')
    Path("roster.toml").write_text('roster_file = "gone.csv"')
    Path("notify.toml").write_text('[[notify]]\nurl = "jsno://127.0.0.1/"')
    Path("tls.toml").write_text('console.tls_cert = "gone.pem"')
    Path("twins.toml").write_text('[[sources]]\nname = "a"\nfolder = "."\n' * 2)
    status, stdout, stderr = command(*arguments)
    assert (status, stdout) == (2, "")
    assert named in stderr


@pytest.mark.parametrize(
    ("saved_as", "read_as", "is_taken"),
    [
        ("utf-8", "utf-8", True),
        ("cp1252", "cp1252", True),
        ("utf-8-sig", "cp1252", True),
        ("utf-16", "cp1252", False),
        ("utf-16", "utf-8", False),
        ("cp1252", "utf-8", False),
    ],
)
def test_a_piped_password_is_one_that_can_be_typed_or_is_refused(
    command, monkeypatch, saved_as, read_as, is_taken
):
    password = "caf\u00e9 au lait"
    saved = io.BytesIO(f"{password}\r\n".encode(saved_as))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(saved, read_as))
    status, _, stderr = command("account", "add", "Desk 1", "--data-dir", ".")
    assert (status, "UTF-8" in stderr) == ((0, False) if is_taken else (2, True))
    stored = Accounts(Path()).hashes().values()
    assert [password_matches(password, each) for each in stored] == [True] * is_taken


@pytest.mark.model
def test_the_demo_ends_by_itself_pages_nobody_and_leaves_nothing_behind(tmp_path):
    (tmp_path / "tmp").mkdir()
    config = write_config(tmp_path, f'[[notify]]\nurl = "json://127.0.0.1:{free_port()}/"')
    environment = ENVIRONMENT | {"TMPDIR": str(tmp_path / "tmp")}
    result = run_spotter("demo", "--json", "--port", 0, "--config", config, env=environment)
    assert result.returncode == 0, result.stderr
    assert events_in(result.stdout)[0]["url"].startswith("http://127.0.0.1:")
    first = events_in(result.stdout, "alert")[0]
    assert (first["unit"], first["location"]) == ("Medic Engine 104", "1240 Maple Street")
    assert not [each for each in events_in(result.stdout, "trouble") if "notify" in each["source"]]
    assert not list((tmp_path / "tmp").iterdir())


@pytest.mark.model
def test_check_tries_every_part_and_fails_for_a_dead_destination(command, tmp_path):
    text = f"""
        data_dir = "data"
        [codewords.go]
        phrases = ["go"]
        [[sources]]
        name = "calls"
        folder = "."
        [[notify]]
        url = "json://user:hunter2@127.0.0.1:{free_port()}/"
    """
    config = str(write_config(tmp_path, text))
    os.chmod(config, 0o600)  # it holds a password
    status, stdout, stderr = command("check", "--json", "--send-test", "--config", config)
    outcomes = {event["subject"]: event["outcome"] for event in events_in(stdout)}
    assert status == 1
    assert outcomes == {
        "second ear": "warning",
        "config": "ok",
        "codeword": "warning",
        "model": "ok",
        "data folder": "ok",
        "console": "ok",
        "input calls": "ok",
        "notify 1 (json)": "failed",
    }
    assert "hunter2" not in stdout + stderr
    assert "base" in command("models")[1]
