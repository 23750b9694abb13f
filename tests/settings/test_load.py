from itertools import count

import pytest

from spotter.core.errors import UsageError
from spotter.core.resources import CONFIG_DIR
from spotter.core.textfile import read_rows
from spotter.incidents.procedures import checklists
from spotter.settings.change_log import ChangeLog
from spotter.settings.load import MAX_CONFIG_BYTES, load_config
from spotter.settings.warnings import config_warnings
from tests.support import finding

CLEAN = 'profiles = ["norcom"]\n\n[codewords.cafe]\nphrases = ["caf\u00e9 noir"]\n'


def load(tmp_path, content):
    path = tmp_path / "site.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    assert load(tmp_path, CLEAN.replace("\n", line_end).encode(encoding)) == load(tmp_path, CLEAN)


def test_keys_and_profiles_may_be_in_any_letter_case(tmp_path):
    shouted = CLEAN.replace("profiles", "Profiles").replace("norcom", "NORCOM")
    shouted = shouted.replace("codewords.cafe", "Codewords.Cafe").replace("phrases", "PHRASES")
    assert load(tmp_path, shouted) == load(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("sensitivty = 0.5", ["sensitivty", '"sensitivity"']),
        ("sensitivity = 5", ["sensitivity", "less than or equal to 1"]),
        ("sensitivity = true", ["sensitivity", "number"]),
        ('profiles = ["norcum"]', ["profiles", '"norcom"']),
        ("[codewords.utha]\nsensitivity = 0.7", ["codewords.utha", '"utah"']),
        ('[codewords.own]\nphrase = ["x"]', ["codewords.own.phrase", '"phrases"']),
        ('[codewords.own]\nphrases = ["?"]', ["phrases[1]", "at least one word"]),
        ('[codewords.utah]\nseverity = "urgant"', ["severity", '"urgent"']),
        ('[recogniser]\ndevise = "cpu"', ["recogniser.devise", '"device"']),
        ("model = \u201csmall\u201d", ["line 1", "curly"]),
        ('units = ["Engine 7"]', ['units: unknown key. Did you mean "roster"?']),
        ('agency = "norcom"', ['"profiles"']),
        ('[[sources]]\nname = "a"\npath = "."', ['Did you mean "folder"?']),
        ('[console]\nport = "8000"', ["console.port", "no quotation marks"]),
        ("```toml\nsensitivity = 0.5\n```", ["line 1", "Delete the ```"]),
        ("dispatch_radios = [1.5]", ["dispatch_radios[1]: should be text"]),
        ('[codewords."a?"]\nphrases = ["x"]', ["codewords.a?: should be made of"]),
        ("".join(f'codewords.c{n}.phrases = ["x"]\n' for n in range(501)), ["limit of 500"]),
        ("data_dir = 3", ["data_dir: should be a path"]),
        ("[agencies.bay]\nmodel = 'base'", ["agencies.bay.model", "whole site's"]),
        ("port = 8000", ["belongs under [console]"]),
        ('[console]\nroster = ["Engine 7"]', ["console.roster", "above the first [heading]"]),
        ('[console]\nunits = ["Engine 7"]', ['"roster", at the top']),
        ('roster_file = "C:\\Users\\radios.csv"', ["line 1", "backslash", "single quotes"]),
        ('# It\u2019s here\ndata_dir = "D:\\calls\\"', ["backslash"]),
        ('roster_file = "C:\\temp\\radios.csv"', ["roster_file", "backslash", "single quotes"]),
        ('model = "D:\\new"', ["model", "backslash"]),
        ("# C:\\calls\nsensitivity\u00a0= 0.5", ["line 2", "non-breaking space"]),
        ('roster = [\n\u00a0 "Engine 7"]', ["line 2", "non-breaking space"]),
        ("\u200bsensitivity = 0.5", ["invisible character"]),
        ('profiles = ["unified\u00a0fire"]', ["profiles", "non-breaking space"]),
        ('roster_file = "our\u00a0radios.csv"', ["roster_file", "non-breaking space"]),
        ("sensitivity = " + "1" * 5000, ["not valid TOML"]),
        ("model = 'a'\nmodel = 'b'\n", ["line 2", "already set"]),
        ("#" * (MAX_CONFIG_BYTES + 1), ["limit"]),
        (b"\x00\x01\x00\x00\x00\x00\x00\x00\x00", ["not a text file"]),
    ],
    ids=count(),
)
def test_a_mistake_names_the_file_the_key_and_the_fix(tmp_path, content, words):
    with pytest.raises(UsageError) as refusal:
        load(tmp_path, content)
    for word in ["site.toml", *words]:
        assert word in str(refusal.value)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_stray_byte_in_utf_8_is_refused_by_its_line(tmp_path, line_end):
    with pytest.raises(UsageError, match=r"site\.toml, line 5: .* not UTF-8"):
        load(tmp_path, CLEAN.replace("\n", line_end).encode() + b"# caf\xe9")


def test_a_model_folder_is_found_beside_the_config(tmp_path):
    (tmp_path / "ours").mkdir()
    (tmp_path / "ours" / "model.bin").touch()
    config = load(tmp_path, 'Model = "ours"\n[recogniser]\nfallback_model = "ours"')
    assert config.model == config.recogniser.fallback_model == str((tmp_path / "ours").resolve())
    assert load(tmp_path, f'model = "{"x" * 300}"').model == "x" * 300


def test_an_edit_of_any_list_that_the_config_names_is_logged(tmp_path):
    keys = 'roster_file = "a"\nstreets_file = "b"\n[agencies.Bay]\nroster_file = "c"'
    config, log = load(tmp_path, keys), ChangeLog(tmp_path)
    for content in ("before", "after"):
        for name in "abc":
            (tmp_path / name).write_text(content)
        log.add_changes(0.0, None, "config file", config)
    assert {each["setting"]: each["text"] for each in log.latest()} == dict.fromkeys(
        ["the roster file", "the streets file", "the roster file of Bay"], "Changed."
    )


def test_a_name_that_begins_with_a_tilde_need_not_be_a_users(tmp_path):
    config = load(tmp_path, 'roster_file = "~our units.csv"')
    assert config.roster_file.name == "~our units.csv"


def test_a_signal_with_its_label_left_empty_is_named_by_its_id(tmp_path):
    config = load(tmp_path, '[codewords.emergency-button]\nlabel = ""')
    assert "Emergency Button" in [each.label for each in config.codewords_for()]


def test_a_timer_waits_at_least_a_second(tmp_path):
    config = load(tmp_path, '[procedures.utah]\ntimers = [{ text = "Ring", after_s = 0 }]')
    (checklist,) = checklists(config.procedures_for("utah"), {}, finding(), None)
    ((_, timer),) = checklist.timers()
    assert [checklist.marks_by(timer, age_s) for age_s in (0, 1)] == [0, 1]


def test_a_built_in_codeword_is_overridden_key_by_key(tmp_path):
    utah = load(tmp_path, "[codewords.utah]\nsensitivity = 0.8").codewords_for()[0]
    assert (utah.id, utah.sensitivity, utah.phrases) == ("utah", 0.8, ("Utah",))
    assert utah.context


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("[codewords.utah]\nsensitivity = 0.8", 'Add "unified-fire" to profiles'),
        ('[procedures.utah]\nsay = ["Copy."]', "procedures.utah has no effect"),
        ('codewords.mayday.enabled = false\nprocedures.mayday.say = ["A"]', "enabled = false"),
        ("[codewords.mayday]", "sets no key"),
        ("[agencies.bay]", "agencies.bay has no calls"),
        (
            "[agencies.bay]\nradios = [1]\ncodewords.utah.sensitivity = 0.8",
            "bay.codewords.utah has",
        ),
        ("trial_until = 2999-01-01", "nothing sounds"),
        ("[codewords.emergency-button]\nsensitivity = 0.9", "not spoken"),
        ('[procedures.code-blue]\nsay = ["{unit}, copy."]', "says the same"),
        ('[procedures.code-blue]\nsteps = ["Ring"]', "branches and timers of NORCOM were dropped"),
        ('[[notify]]\nurl = "json://127.0.0.1/"\ncodewords = ["utah"]', "told of no alert"),
        ('[upload]\nkey = "hunter2\u00a0"', "upload.key holds a non-breaking space"),
        ('[[sources]]\nname = "a"\ndevice = "USB\u00a0Audio"', "sources[1].device holds"),
    ],
)
def test_what_has_no_effect_is_reported(tmp_path, content, words):
    (warning,) = config_warnings(load(tmp_path, f'profiles = ["norcom"]\n{content}'))
    assert words in warning
    assert "hunter2" not in warning


def test_an_override_that_one_source_uses_is_not_doubted(tmp_path):
    content = """
        profiles = ["norcom"]
        upload = { key = "k", profiles = ["unified-fire"] }
        codewords.utah.sensitivity = 0.8
        procedures.utah.say = ["Copy."]
    """
    assert config_warnings(load(tmp_path, content)) == []


def test_the_example_loads_and_every_codeword_has_a_meaning():
    assert config_warnings(load_config(CONFIG_DIR / "example.toml")) == []
    assert all("own codeword" not in each.meaning for each in load_config().codewords_for())


@pytest.mark.parametrize("separator", "\t,;")
def test_a_table_reads_the_same_with_any_separator(tmp_path, separator):
    path = tmp_path / "table.csv"
    path.write_text('file|codeword\n\n|\n a.wav |"utah,mayday"\n'.replace("|", separator))
    rows = [(1, ["file", "codeword"]), (4, ["a.wav", "utah,mayday"])]
    assert read_rows(path, 1000) == rows
