"""Made-up traffic, looked at once a step."""

import random

import pytest

from spotter.settings.supervision import SourceLimits
from spotter.supervision.probes import ChannelStatus
from spotter.supervision.silence import SilenceCheck

HOUR_S, DAY_S = 3600, 86400


def first_troubles(talks, until_s, step_s, **limits):
    """When each name first becomes a trouble. `talks` has a test of the time for each channel."""
    check, limits, heard_s, found = SilenceCheck("feed", 0), SourceLimits(**limits), {}, {}
    for now_s in range(0, until_s, step_s):
        heard_s |= {name: now_s for name, talks_at in talks.items() if talks_at(now_s)}
        channels = [ChannelStatus("feed", n, quiet_s=now_s - at_s) for n, at_s in heard_s.items()]
        for condition in check.run(limits, channels, 0, now_s):
            found.setdefault(condition.source, now_s)
    return found


def always(_):
    return True


def test_a_busy_talkgroup_that_dies_is_found_and_quiet_ones_are_left_alone():
    chance = random.Random(1).random

    def by_day(day, night):
        return lambda at_s: chance() < (day if 6 * HOUR_S < at_s % DAY_S < 22 * HOUR_S else night)

    talks = {
        "dispatch": by_day(0.9, 0.3),
        "dies": lambda at_s: at_s < 8 * DAY_S and chance() < 0.8,
        "workshop": by_day(0.3, 0),
        "rural": by_day(0.04, 0.004),
        "one fire": lambda at_s: DAY_S < at_s < DAY_S + 5 * HOUR_S,
        "two calls": lambda at_s: at_s in (600, 2 * DAY_S),
    }
    found = first_troubles(talks, 10 * DAY_S, 300)
    assert found.keys() == {"dies"} and 8 * DAY_S < found["dies"] < 8 * DAY_S + 2 * HOUR_S


def test_a_source_that_dies_is_one_trouble_and_its_channels_are_given_time_on_its_return():
    def outside(from_s, to_s):
        return lambda at_s: not from_s < at_s < to_s

    talks = {"a": outside(2 * DAY_S, 3 * DAY_S), "b": outside(2 * DAY_S, 3 * DAY_S + 900)}
    assert first_troubles(talks, 4 * DAY_S, 300) == {"feed": 2 * DAY_S + 1800}


def test_a_source_with_long_quiet_nights_cries_wolf_on_none_after_the_first():
    check, limits, heard_s, nights = SilenceCheck("feed", 0), SourceLimits(), 0, set()
    for now_s in range(0, 10 * DAY_S, 600):
        heard_s = now_s if now_s % DAY_S < 15 * HOUR_S else heard_s
        if list(
            check.run(limits, [ChannelStatus("feed", "feed", quiet_s=now_s - heard_s)], 0, now_s)
        ):
            nights.add(now_s // DAY_S)
    assert nights == {0}


@pytest.mark.parametrize(("limit_s", "expected"), [(20, {"dies": 50}), (0, {})])
def test_a_short_limit_applies_to_each_channel_in_regular_use(limit_s, expected):
    talks = {"busy": always, "dies": lambda at_s: at_s <= 30, "once": lambda at_s: at_s == 4}
    assert first_troubles(talks, 200, 2, no_audio_s=limit_s) == expected


@pytest.mark.parametrize(
    ("sends", "speaks", "troubled_s"),
    [
        (lambda at_s: at_s <= 60 or 200 <= at_s <= 210, lambda at_s: at_s < 5, [90, 240]),
        (lambda at_s: at_s <= 60, lambda at_s: at_s <= 60, []),  # one long transmission
        (lambda at_s: at_s < 5 or 60 < at_s < 120, lambda at_s: at_s < 5, []),  # the squelch opens
    ],
)
def test_a_sender_that_never_paused_is_missed_at_once(sends, speaks, troubled_s):
    check, packets, heard_s, troubled = SilenceCheck("udp", 0), 0, 0, set()
    for now_s in range(400):
        packets += sends(now_s)
        heard_s = now_s if speaks(now_s) else heard_s
        status = ChannelStatus("udp", "udp", level_dbfs=-90, quiet_s=now_s - heard_s)
        if list(check.run(SourceLimits(), [status], packets, now_s)):
            troubled.add(now_s)
    assert sorted(at_s for at_s in troubled if at_s - 1 not in troubled) == troubled_s
