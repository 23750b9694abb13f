from datetime import date, datetime

import pytest

from spotter.core.errors import UsageError
from spotter.core.messages import Speaker
from spotter.settings.agencies import Agencies
from spotter.settings.load import load_config

CENTRE = """
dispatch_radios = [900]
[[sources]]
name = "county"
folder = "."
profiles = ["halifax"]
[codewords.lantern]
phrases = ["bring the lantern"]
[agencies.Hill]
channels = ["county/Hill*"]
systems = ["county"]
radios = ["7000-7099", "Hill Spare"]
profiles = ["unified-fire"]
roster = ["Engine 7"]
trial_until = 2031-03-01
[agencies.Hill.codewords.lantern]
sensitivity = 0.9
[agencies.Hill.codewords.own]
phrases = ["purple folder"]
severity = "urgent"
[agencies.Hill.procedures.mayday]
say = ["Hill has your Mayday."]
[agencies.bay]
channels = ["county/Bay*"]
roster_file = "bay.csv"
dispatch_radios = [950]
profiles = ["norcom"]
[agencies.bay.codewords.own]
phrases = ["green ledger"]
[agencies.port]
systems = ["harbour"]
radios = [7001]
profiles = []
"""


@pytest.fixture
def load(tmp_path):
    def load(text=CENTRE):
        (tmp_path / "bay.csv").write_text("Radio ID,Unit\n8107,Engine 7\n")
        (tmp_path / "site.toml").write_text(text)
        return load_config(tmp_path / "site.toml")

    return load


def words(config, source="county"):
    return {each.id: each for each in config.codewords_for(source)}


@pytest.mark.parametrize(
    ("channels", "system", "radio", "agency"),
    [
        (["county/Hill Main"], "county", None, "Hill"),
        (["county/hill main"], None, None, "Hill"),
        (["county/Hill Main"], "county", "900", "Hill"),  # the site's console is everyone's
        (["county/Mutual Aid"], "county", "7042", "Hill"),
        (["county/Bay Main"], "county", "7042", "Hill"),
        (["county/Hill Main"], "county", "8107", "bay"),
        (["county/Mutual Aid"], None, "950", "bay"),
        (["county/Mutual Aid"], "county", "7001", "Hill"),
        (["county/Mutual Aid"], "harbour", "7001", "port"),
        (["county/Docks"], "harbour", None, "port"),
        (["county/Bay Main"], "state", "7042", "bay"),
        (["county/Bay Main"], None, "7042", None),
        (["county/Mutual Aid"], "county", "5555", None),
        (["county/Hill Main", "county/Bay Main"], "county", None, None),
    ],
)
def test_whose_call(load, channels, system, radio, agency):
    assert Agencies(load()).of(channels, system, radio and Speaker(0, radio)) == agency


def test_a_radio_is_known_by_its_alias_but_not_by_being_a_console(load):
    agencies = Agencies(load())
    assert agencies.of(["x"], "county", Speaker(0, "1", "hill spare")) == "Hill"
    assert agencies.of(["x"], "county", Speaker(0, "1", "Dispatch 2")) is None


def test_an_agency_has_its_own_words_on_any_source(load):
    config = load()
    hill, bay = words(config.for_agency("Hill")), words(config.for_agency("bay"))
    assert "utah" in hill and "utah" not in bay
    assert (hill["lantern"].sensitivity, bay["lantern"].sensitivity) == (0.9, 0.5)
    assert hill["own"].phrases == ("purple folder",)
    assert config.for_agency("Hill").dispatch_radios == (900,)
    assert config.for_agency("Hill") is config.for_agency("Hill")


def test_a_call_of_no_agency_is_heard_for_all(load):
    config = load()
    everyone = words(config.for_agency(None))
    assert all(words(config.for_agency(a)).keys() <= everyone.keys() for a in config.agencies)
    assert everyone["own"].phrases == ("purple folder", "green ledger")
    assert (everyone["own"].severity, everyone["lantern"].sensitivity) == ("emergency", 0.9)
    assert config.for_agency(None).roster == ("Engine 7",)
    for agency, has_hills in (("Hill", True), ("bay", False), (None, True)):
        procedures = config.for_agency(agency).procedures_for("mayday")
        assert ("Hill has your" in str(procedures)) == has_hills


def test_a_changed_copy_reaches_the_agencies(load):
    changed = load().model_copy(update={"sensitivity": 0.7})
    assert words(changed.for_agency("bay"))["lantern"].sensitivity == 0.7


def test_a_site_with_no_agencies_is_itself(load):
    config = load("")
    assert config.for_agency(None) is config
    assert Agencies(config).of(["Main"], "county", Speaker(0, "1")) is None
    assert not config.is_on_trial(None, 0)


def test_a_trial_ends_as_its_day_begins(load):
    config, midnight_s = load(), datetime(2031, 3, 1).timestamp()
    assert config.is_on_trial("Hill", midnight_s - 1)
    assert not config.is_on_trial("Hill", midnight_s)
    assert config.trial_ends("bay") is config.trial_ends(None) is None
    config = load('trial_until = "2031-04-01"' + CENTRE)
    assert config.trial_ends("bay") == date(2031, 4, 1)
    assert config.trial_ends(None) == date(2031, 3, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('trial_until = "03/01/2031"', "trial_until: should be a day"),
        ("trial_until = true", "trial_until: should be a day"),
        ('[agencies.a]\nchanels = ["x"]', 'Did you mean "channels"'),
        ("[agencies.a.codewords.new]\nsensitivity = 0.2", "agencies.a.codewords.new: not a built"),
        ('[agencies.bay]\n[[notify]]\nurl = "json://h"\nagencies = ["bey"]', 'Did you mean "bay"'),
        ("[agencies.a]\n[agencies.A]", "differ only in their capitals"),
        ('[agencies.a]\nradios = ["/(/"]', "agencies.a: .* is not a valid pattern"),
    ],
)
def test_mistakes(load, text, message):
    with pytest.raises(UsageError, match=message):
        Agencies(load(text))
