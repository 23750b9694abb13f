"""Scores, curves, tuning and the page, from handed-in findings."""

import base64
import io
import itertools
import re
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pytest

from spotter.core.hearing import Evidence, Hearing
from spotter.core.messages import Heard
from spotter.core.ranges import percentile, wilson_interval
from spotter.incidents.manager import IncidentManager
from spotter.measure.corpus.clips import decode
from spotter.measure.corpus.dsp import RATE_HZ
from spotter.measure.curves import curve_for
from spotter.measure.eval.page import eval_page
from spotter.measure.eval.scoring import evaluate
from spotter.measure.eval.text import eval_text
from spotter.measure.labels import Clip
from spotter.measure.outcomes import Outcome, play_clips
from spotter.measure.tune.recommend import recommend, short_of_calls
from spotter.measure.tune.text import tune_text
from spotter.settings.config import Config
from spotter.spotting.decision import tier_for
from tests.stub import StubRecogniser
from tests.support import FIXTURES, FakeClock, FaultLog, finding

CONFIG = Config()
_ids = itertools.count()


def heard(codeword="utah", alerts_from=0.1, **changes):
    """A finding at the default sensitivity, far in time from any other."""
    number = next(_ids)
    fields = {
        "id": f"f{number}",
        "transmission_id": f"t{number}",
        "started_at_s": 1000.0 * number,
        "tier": tier_for(alerts_from, 0.5, changes.get("severity", "emergency"), False),
    }
    return finding(codeword=codeword, alerts_from=alerts_from, **fields | changes)


def played(clip, findings, duration_s=5.0):
    outcome = Outcome(clip, duration_s)
    manager = IncidentManager(CONFIG, FakeClock(), outcome.take_event, FaultLog(), None)
    for each in findings:
        manager.take(Heard((each,)))
        outcome.take_heard(Heard((each,)))
    return outcome


def labelled(codeword, *findings, unit=None, path=Path("a.wav"), **columns):
    codewords = (codeword,) if codeword else ()
    return played(Clip(path, codewords, unit, {"file": path.name, **columns}), findings)


def background(hours, *findings, path=Path("day.mp3")):
    return played(Clip(path, is_background=True), findings, hours * 3600)


def calls(codeword, *levels):
    return [labelled(codeword, heard(codeword, level)) for level in levels]


def counts(share):
    return share["count"], share["of"]


@pytest.mark.parametrize(
    ("count", "total", "low", "high"),
    [(81, 263, 0.2553, 0.3662), (0, 20, 0.0, 0.1611), (20, 20, 0.8389, 1.0), (0, 0, 0.0, 1.0)],
)
def test_wilson_intervals(count, total, low, high):
    assert wilson_interval(count, total) == pytest.approx((low, high), abs=1e-4)


def test_a_percentile_is_a_measured_value():
    assert [percentile(range(20, 0, -1), each) for each in (50, 95, 100)] == [10, 19, 20]
    assert percentile([], 95) is None


def test_recall_precision_and_failures():
    report = evaluate(
        [
            labelled("utah", heard(), condition="fm"),
            labelled("utah", heard(alerts_from=0.6), condition="siren"),
            labelled("utah", heard("mayday"), heard(alerts_from=0.95), condition="siren"),
            labelled("evacuation", heard("evacuation", severity="advisory"), condition="fm"),
            labelled(None, heard(), condition="fm"),
            labelled(None, heard("withdraw", severity="advisory"), condition="fm"),
        ],
        CONFIG,
        by=["condition"],
    )
    overall = report["overall"]
    assert counts(overall["recall"]) == (2, 4)
    assert counts(overall["alert_or_review"]) == (3, 4)
    assert counts(overall["precision"]) == (1, 3)
    assert counts(overall["routine_alerting"]) == (1, 2)
    assert overall["false_alerts"] == {"count": 2, "per_hour": 240}
    assert counts(report["codewords"]["utah"]["recall"]) == (1, 3)
    assert counts(report["groups"]["condition"]["siren"]["recall"]) == (0, 2)
    assert [(each["kind"], each["codeword"]) for each in report["failures"]] == [
        ("only-review", "utah"),
        ("missed", "utah"),
        ("false-alert", "mayday"),
        ("false-alert", "utah"),
        ("false-notice", "withdraw"),
    ]
    curve = {
        each["sensitivity"]: (each["recall"], each["false_alerts"]) for each in report["curve"]
    }
    assert [curve[each] for each in (0, 0.5, 0.6, 1)] == [(0, 0), (0.5, 2), (0.75, 2), (1, 2)]


def test_the_unit_is_judged_as_it_stood_last():
    nameless = heard(unit=None, unit_from=None)
    named_later = replace(nameless, unit="Engine 7", unit_from="spoken")
    outcomes = [
        labelled("utah", nameless, named_later, unit="engine seven"),
        labelled("utah", heard(unit="Engine 17"), unit="Engine 7"),
        labelled("utah", nameless, unit="Engine 7"),
        labelled("utah", heard()),
        labelled("utah", unit="Engine 7"),
    ]
    unit = evaluate(outcomes, CONFIG)["overall"]["unit"]
    assert [counts(unit[kind]) for kind in ("right", "wrong", "unknown")] == [(1, 3)] * 3


def test_a_unit_is_right_in_the_rosters_short_form():
    named = [("E7", "Engine 7"), ("Medic 11", "M11"), ("ME104", "Medic Engine 104"), ("L7", "E7")]
    outcomes = [labelled("utah", heard(unit=got), unit=wanted) for got, wanted in named]
    report = evaluate(outcomes, CONFIG)
    assert counts(report["overall"]["unit"]["right"]) == (3, 4)
    assert [each["unit"] for each in report["failures"]] == ["L7"]


def test_a_rare_false_alert_is_shown_by_the_week():
    report = evaluate([background(336, heard())], CONFIG) | {"notes": []}
    assert re.search(r"a week.*\n +utah +1 +0\.5 ", eval_text(report))


def test_rates_come_from_the_background_and_a_repeat_is_one_alert():
    first = heard()
    repeat = heard(started_at_s=first.started_at_s + 30)
    day = background(2, first, repeat, heard(), heard(alerts_from=0.7))
    report = evaluate([labelled(None, heard()), day], CONFIG) | {"notes": []}
    assert report["overall"]["false_alerts"] == {"count": 2, "per_hour": 1}
    assert report["overall"]["review_items"] == {"count": 1, "per_hour": 0.5}
    assert [each["false_alerts"] for each in report["curve"][10::10]] == [2, 3]
    assert eval_text(report).count("day.mp3 at 10 s, utah") == 2


def test_unreadable_audio_is_an_error_and_not_a_miss():
    gone = Outcome(Clip(Path("gone.wav"), ("utah",)), errors=["gone.wav: no such file."])
    report = evaluate([gone, *calls("utah", 0.1)], CONFIG)
    assert counts(report["overall"]["recall"]) == (1, 1)
    assert report["errors"] == ["gone.wav: no such file."]


def test_tuning_spends_the_budget_where_it_catches_most():
    outcomes = [
        *calls("utah", 0.1, 0.62),
        *calls("mayday", 0.1, 0.7, 0.7, 0.7),
        background(4, heard("utah", 0.6), heard("mayday", 0.6)),
    ]
    assert recommend(outcomes, CONFIG, 0.0)["changes"] == {}
    assert recommend(outcomes, CONFIG, 0.25)["changes"] == {"mayday": 0.7}
    report = recommend(outcomes, CONFIG, 0.5)
    assert report["changes"] == {"mayday": 0.7, "utah": 0.65}
    assert (report["now"]["caught"], report["recommended"]["caught"]) == (2, 6)
    assert "0.5 -> 0.65" in tune_text(report)


@pytest.mark.parametrize(
    ("levels", "hours", "changes", "note"),
    [
        ([0.1] * 10, 4, {"utah": 0.35}, "never lowered: code-blue"),
        ([0.1] * 9, 4, {}, "never lowered: utah"),
        ([0.1] * 10, 3, {}, "needs 4.0 h of routine traffic"),
        ([0.1] * 8 + [0.45] * 2, 4, {}, "budget is not met"),
    ],
)
def test_a_sensitivity_is_lowered_only_on_enough_data_and_at_little_cost(
    levels, hours, changes, note
):
    noise = background(hours, *(heard(alerts_from=0.4) for _ in range(3)))
    report = recommend([*calls("utah", *levels), noise], CONFIG, 0.25)
    assert report["changes"] == changes
    assert report["within_budget"] == bool(changes)
    assert note in tune_text(report)


def test_sound_alikes_argue_against_a_rise_but_never_for_a_fall():
    alikes = [labelled(None, heard(alerts_from=level)) for level in (0.3, 0.8, 0.8, 0.8)]
    outcomes = [*calls("utah", *[0.1] * 10, 0.8), *alikes, background(4)]
    assert recommend(outcomes, CONFIG, 0.25)["changes"] == {}
    assert recommend(outcomes[:-3] + outcomes[-1:], CONFIG, 0.25)["changes"] == {"utah": 0.8}


class Page(HTMLParser):
    def __init__(self, report):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(eval_page(report | {"notes": []}))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.text += text


def test_the_page_keeps_markup_as_text():
    markup = '"><mark id=x>&amp;'
    found = heard(utterance=f"{markup}1", heard=f"{markup}2", unit=f"{markup}3", rule=f"{markup}4")
    outcome = labelled("mayday", found, path=Path(f"{markup}5"), condition=f"{markup}6")
    page = Page(evaluate([outcome], Config(model=f"{markup}7"), by=["condition"]))
    assert "mark" not in dict(page.tags)
    assert all(f"{markup}{number}" in page.text for number in range(1, 8))


def test_the_page_holds_the_curve_and_the_audio_of_each_failure():
    miss = labelled("utah", path=FIXTURES / "utah.wav")
    noise = background(1, heard(start_s=20.0, end_s=23.0), path=FIXTURES / "open-mic.flac")
    page = Page(evaluate([miss, noise], CONFIG))
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    sounds = [decode(io.BytesIO(base64.b64decode(each.partition(",")[2]))) for each in sources]
    assert [len(sound) / RATE_HZ for sound in sounds] == pytest.approx([4.3, 7], abs=0.2)
    assert all(abs(sound).max() > 0.1 for sound in sounds)
    assert "polyline" in dict(page.tags)
    assert "No speech was heard." in page.text


def exported(hours, *levels):
    clip = Clip(Path("a.wav"), stands_for_s=hours * 3600 / len(levels))
    return [played(clip, [heard("utah", level)]) for level in levels]


def spoken(*levels):
    clip = Clip(Path("b.wav"), ("utah",), is_synthetic=True)
    return [played(clip, [heard("utah", level)]) for level in levels]


@pytest.mark.parametrize(
    ("hours", "changes"), [(0.1, {"utah": 0.25}), (8, {"utah": 0.35}), (168, {})]
)
def test_false_alerts_alone_get_advice_priced_in_spoken_calls(hours, changes):
    false_alerts = exported(hours, 0.0, 0.3, 0.4, 0.45)
    assert [each.id for each in short_of_calls(false_alerts, CONFIG)] == ["utah"]
    report = recommend(false_alerts + spoken(*[0.1] * 18, 0.35, 0.8), CONFIG, 0.25)
    assert (report["changes"], report["hours"]) == (changes, hours)  # and never a rise to 0.8
    steps = report["codewords"]["utah"]["lowering"]
    assert [(s["sensitivity"], counts(s["stopped"]), counts(s["lost"])) for s in steps] == [
        (0.4, (1, 4), (0, 19)),
        (0.35, (2, 4), (0, 19)),
        (0.25, (3, 4), (1, 19)),
    ]
    assert "0 real, 20 synthetic" in tune_text(report)
    assert "utah: 1 of 4 false alert(s) would remain" in tune_text(report)


def test_with_no_calls_to_price_it_nothing_is_lowered():
    report = recommend(exported(1, 0.3, 0.4, 0.45), CONFIG, 0.25)
    assert (report["changes"], report["within_budget"]) == ({}, False)
    assert len(report["codewords"]["utah"]["lowering"]) == 3


def test_a_review_item_that_rises_to_an_alert_is_a_catch_and_no_error():
    scores, text = iter([0.5, 0.99]), "Engine 7, mayday."

    def surer_each_window(_):
        score = next(scores, None)
        return Hearing(text, (Evidence("Mayday", text, (10, 16), 1.0, score),) if score else ())

    clip = Clip(FIXTURES / "open-mic.flac", ("mayday",))
    (outcome,) = play_clips([clip], CONFIG, StubRecogniser(surer_each_window), print)
    assert outcome.errors == []
    assert [event["type"] for event in outcome.shown.values()] == ["alert"]
    assert curve_for([outcome], "mayday", [0.5])[0].caught == 1
