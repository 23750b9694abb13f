import pytest

from spotter.core.errors import UsageError
from spotter.settings.load import load_config
from spotter.settings.sources import ChannelRules
from spotter.sources.factory import parse_source


def load(tmp_path, text):
    (tmp_path / "spotter.toml").write_text(text)
    return load_config(tmp_path / "spotter.toml")


@pytest.mark.parametrize(
    ("spec", "kind", "shown"),
    [
        ("-", "stdin", "standard input"),
        ("device:USB Audio", "device", "device:USB Audio"),
        ("device:", "device", "device:default"),
        ("udp://:7355?format=GQRX", "udp", "udp://127.0.0.1:7355"),
        ("udp://[::1]:7355", "udp", "udp://[::1]:7355"),
        ("udp://:7355?senders=192.0.2.1,192.0.2.2", "udp", "udp://0.0.0.0:7355"),
        ("http://me:hunter2@feed.test/a?token=hunter2", "stream", "http://feed.test/a"),
        ("https://me@home:hunter2/#?@feed.test:8/a", "stream", "https://feed.test:8/a"),
    ],
)
def test_a_source_is_understood_and_shown_without_secrets(spec, kind, shown):
    settings = parse_source(spec, 24000)
    assert (settings.kind, settings.shown) == (kind, shown)
    assert "hunter2" not in repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("udp://0.0.0.0:9000", "senders"),
        ("udp://127.0.0.1:99999", "1 to 65535"),
        ("udp://:9000?format=op26", 'Did you mean "op25"'),
        ("rtsp://me:hunter2@feed.test/a", "not supported"),
        ("http://me:hunter2@feed.test:port/a", "http://HOST"),
        ("no-such-folder", "no such folder"),
        (__file__, "spotter replay"),
    ],
)
def test_a_bad_source_is_refused_with_the_fix(spec, message):
    with pytest.raises(UsageError, match=message) as refusal:
        parse_source(spec, None)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "exactly one"),
        ('folder = "a"\nudp = 9000', "exactly one"),
        ('folder = "a"\nrate_hz = 8000', "rate_hz does not apply to a folder"),
        ('folder = "a"\ntimezone = "Mars/Olympus"', "America/Denver"),
        ('folder = "a"\ntalkgroup = [1]', 'Did you mean "talkgroups"'),
        ('udp = 9000\nsenders = ["recorder"]', "192.168.1.20"),
        ("udp = 9000\ntalkgroups = [1]", "carries no talkgroups"),
        ('device = "a"\nchannel_names = ["x", "x"]', "should differ"),
        ('udp = 9000\n[upload]\nkey = ""', "upload.key"),
    ],
)
def test_config_mistakes_are_named(tmp_path, keys, message):
    with pytest.raises(UsageError, match=message):
        load(tmp_path, f'[[sources]]\nname = "a"\n{keys}')


def test_config_takes_values_as_people_write_them(tmp_path):
    text = """
        upload = {key = 12345}
        sources = [
            {name = "a", folder = "calls", talkgroups = [101, "02-026"], timezone = "utc"},
            {name = "b", device = "USB", channel = "Right"},
        ]"""
    config = load(tmp_path, text)
    folder, device = config.sources
    assert (folder.folder, folder.talkgroups) == (tmp_path / "calls", ("101", "02-026"))
    assert (device.channel, config.upload.key.get_secret_value()) == (2, "12345")


def test_a_filter_keeps_patched_and_unknown_talkgroups():
    only, all_but = ChannelRules(talkgroups=[101]), ChannelRules(ignore_talkgroups=[101])
    assert only.wants("101") and only.wants("5", ["101"]) and only.wants(None)
    assert all_but.wants("5") and all_but.wants("101", ["5"])
    assert not only.wants("5") and not all_but.wants("101")


@pytest.mark.parametrize(
    "keys", ['UDP = "rtp://127.0.0.1:5004"', 'udp = "rtp://127.0.0.1:5004"\nFormat = "rtp"']
)
def test_an_rtp_address_sets_the_format_whatever_the_letter_case_of_the_keys(tmp_path, keys):
    assert load(tmp_path, f'[[sources]]\nname = "a"\n{keys}').sources[0].format == "rtp"
