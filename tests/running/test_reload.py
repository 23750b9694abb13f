"""A config that is edited while listening."""

import pytest

from spotter.running.live.reload import ConfigWatcher
from spotter.running.pipeline import SiteRules
from spotter.settings.load import load_config
from tests.support import FaultLog


def test_the_watcher_skips_a_half_saved_config_and_follows_the_roster_file(tmp_path):
    path, roster = tmp_path / "spotter.toml", tmp_path / "units.csv"
    path.write_text('roster_file = "units.csv"')
    roster.write_text("1,Engine 7\n")
    applied, faults = [], FaultLog()

    def apply(config):
        applied.append(SiteRules(config).for_source(None).roster.name_for("1"))

    watcher = ConfigWatcher(path, load_config(path), apply, faults)

    def poll(times):
        for _ in range(times):
            watcher.poll()

    path.write_text("")
    poll(1)
    path.write_text('roster_file = "units.csv"\nsensitivity = 0.6')
    poll(3)
    roster.write_text("1,Ladder 10\n")
    poll(3)
    roster.unlink()
    poll(3)
    assert applied == ["Engine 7", "Ladder 10"]
    assert "units.csv" in faults.active["config", "broken"]


@pytest.mark.parametrize(("edit", "expected"), [("", []), ("sensitivity = 0.7", [0.7])])
def test_an_edit_made_while_spotter_was_starting_is_applied(tmp_path, edit, expected):
    path, applied = tmp_path / "spotter.toml", []
    path.write_text("")
    config = load_config(path)
    path.write_text(edit)
    watcher = ConfigWatcher(path, config, applied.append, FaultLog())
    for _ in range(3):
        watcher.poll()
    assert [each.sensitivity for each in applied] == expected
