"""Thresholds from the site's own talk, on made-up scores."""

import math
import random
import re
from contextlib import nullcontext
from dataclasses import replace

import pytest

from spotter.core.hearing import Evidence, Hearing
from spotter.core.messages import Segment
from spotter.incidents import actions
from spotter.incidents.incident import ExpectedCall
from spotter.learning import learner as learning
from spotter.learning.chance import Chance
from spotter.learning.learner import Learner
from spotter.running.live.instance import Instance, Options
from spotter.running.replay import replay
from spotter.settings.config import Config
from spotter.spotting.channel import ChannelSpotter
from spotter.spotting.decision import sensitivity_needed
from spotter.spotting.rules import Rules
from spotter.workers.worker import Worker
from tests.console.rig import Rig
from tests.stub import StubRecogniser
from tests.support import FIXTURES

CONFIG = 'profiles = ["solano"]\n[codewords.kite]\nphrases = ["red kite"]\n'
SCORES = {sensitivity_needed(s): s for s in (1 / (1 + math.exp(n / 50)) for n in range(-400, 650))}


class Site:
    def __init__(self, rig):
        self.rig, self.at_s = rig, rig.clock.now_s() - 400 * 3600
        self.learner = Learner(rig.config, rig.data_dir, lambda: self.at_s)
        rig.server._context.learner = self.learner
        rig._subscribers.append(lambda event: self.learner.take(event, rig.manager.state))

    @property
    def kite(self):
        return Rules(self.rig.config).codeword("kite")

    def hear(self, needed, text="Engine 7, red kite.", after_s=3600):
        """The tier of a clip whose score needs that sensitivity."""
        self.at_s += after_s
        score, start = SCORES[needed], text.index("red")
        evidence = (Evidence("red kite", text, (start, start + 8), 0.0, score),) * (needed <= 1)
        hearing = Hearing(text, evidence, best_scores=(("red kite", score),))
        segment = Segment(f"t{self.at_s}", "a", "a", 0.0, 2.0, self.at_s, b"")
        rules = Rules(self.rig.config).with_keenness(self.learner.keenness)
        heard = ChannelSpotter(rules).hear(segment, hearing)
        self.rig.manager.take(heard) if evidence else None
        self.learner.hear(heard, hearing, rules.alarm_codewords, self.rig.manager.state)
        return next((each.tier for each in heard.findings), None)

    def hear_quiet_talk(self, hours=100):
        for hour in range(hours):
            self.hear(round(1.6 + hour % 20 / 100, 2))
        return self.chance()

    def close_as(self, outcome):
        for each in self.rig.manager.active():
            self.rig.manager.act(actions.close, each["id"], "A", outcome)

    def chance(self):
        self.learner.refresh(self.at_s + 3600)
        return self.learner.chance_of(self.kite)


@pytest.fixture
def site(tmp_path):
    with Rig(tmp_path, CONFIG) as rig:
        yield Site(rig)


def test_a_phrase_that_chance_seldom_meets_grows_keener_and_a_sensitivity_still_steers(site):
    assert site.hear(0.7) == "review"
    assert site.hear_quiet_talk(300).keenness >= 0.15
    assert site.hear(0.65) == "alert"
    assert "seldom sounds like it" in site.rig.manager.active()[0]["why"]["rule"]
    site.rig.http.post("/api/tuning", json={"codeword": "kite", "sensitivity": 0.1})
    assert [site.hear(each) == "alert" for each in (0.65, 0.2)] == [False, True]


def test_calls_drills_and_the_tries_before_them_teach_it_nothing(site):
    keenness = site.hear_quiet_talk().keenness
    for outcome in ("real", "drill") * 3:
        site.hear(0.99)
        assert site.hear(0.1, after_s=60) == "alert"
        assert site.chance().keenness >= keenness
        site.close_as(outcome)
    line = ExpectedCall("1", "kite", "Engine 9", "b", None, site.at_s, site.at_s + 9 * 3600)
    site.rig.manager.expect([line])
    for _ in range(8):
        site.hear(0.99)
    assert (site.chance().count(1.0), site.chance().keenness >= keenness) == (0, True)


def test_false_alerts_take_the_keenness_back_and_bring_advice_but_never_dull_it(site):
    site.hear_quiet_talk()
    for needed in (0.45, 0.4, 0.48, 0.42, 0.44, 0.47):
        assert site.hear(needed, "Engine 7, red kite lane.") == "alert"
        site.close_as("false")
    assert (site.chance().keenness, site.hear(0.5)) == (0, "alert")
    answer = site.rig.http.get("/api/tuning?codeword=kite").json()
    advice = answer["advice"]
    assert min(each["alerts_from"] for each in answer["items"]) == 0.4
    assert (advice["exception"], advice["sensitivity"]) == ("red kite lane", 0.39)
    assert 0 < advice["share_of_calls_lost"] < 0.2
    outlook = site.rig.http.get("/api/settings").json()["codewords"][-1]["outlook"]
    assert outlook["is_over_budget"]
    assert outlook["false_alerts_a_week"] == pytest.approx(6 * 168 / 106, rel=0.1)

    site.rig.http.post("/api/tuning", json={"codeword": "kite", "add_exception": "red kite lane"})
    for _ in range(6):
        assert site.hear(0.1, "Engine 7, red kite lane.") == "review"
    assert (site.chance().count(1.0), round(site.chance().hours)) == (0, 5)


def test_scores_alone_outlive_a_restart_until_the_hearing_or_the_phrase_changes(site, monkeypatch):
    learned = site.hear_quiet_talk()
    site.learner.save()
    assert not re.search("Engine", site.learner.path.read_text())

    def reopened(codeword=site.kite):
        return Learner(site.rig.config, site.rig.data_dir).chance_of(codeword)

    assert reopened() == learned
    assert reopened(replace(site.kite, phrases=("red kites",))).hours == 0
    monkeypatch.setattr(learning, "METHOD_VERSION", -1)
    assert reopened().hours == 0
    site.learner.path.write_text('{"hearing": ')
    assert reopened().hours == 0


def test_the_store_stays_small_and_a_dead_feed_is_no_proof_of_quiet(site):
    for _ in range(2):
        site.hear(1.5, after_s=1000 * 3600)
    assert site.chance().hours == 2
    site.hear_quiet_talk(1600)
    site.learner.save()
    assert site.chance().hours <= 8 * 168
    assert site.learner.path.stat().st_size < 12_000


@pytest.mark.parametrize("hours", [0.2, 2, 24, 500])
@pytest.mark.parametrize("spread", [0.08, 0.15, 0.2])
def test_on_average_the_budget_holds_however_little_has_been_heard(hours, spread):
    """Sixty scores an hour with an exponential tail, which meets the budget at 0.7."""
    chance, rates = random.Random(1), []
    edge = 0.7 + spread * math.log(60 * 168)
    for _ in range(20):
        heard = sorted(edge - chance.expovariate(1 / spread) for _ in range(int(60 * hours)))
        keenness = Chance(["red kite"], heard[:64], hours).keenness
        rates.append(math.exp((keenness - 0.2) / spread))
    assert sum(rates) / len(rates) < 2


def test_a_new_site_expects_less_of_a_long_phrase_than_of_a_short_one():
    short, long = Chance(["kite"]), Chance(["yellow submarine sandwich"])
    assert short.a_week(0.5) > 1 > long.a_week(0.5)
    assert short.keenness == 0 < long.keenness


def test_listening_takes_up_what_replay_learned_and_saves_as_it_stops(tmp_path):
    def hear(request):
        return Hearing("Back in quarters.", best_scores=(("Mayday", 0.01),))

    config, stub = Config(), StubRecogniser(hear)
    learner = Learner(config, tmp_path)
    replay([FIXTURES / "utah.wav"], config, lambda _: None, stub, learner=learner)
    learner.save()
    options, workers = Options([], data_dir=tmp_path, port=0), nullcontext([Worker(stub)])
    with Instance(config, lambda _: None, options, workers=lambda _: workers) as instance:
        chance = instance.pipeline.channels.learner.chance_of(Rules(config).codeword("mayday"))
        assert chance.nearest == [sensitivity_needed(0.01)]
        learner.path.unlink()
    assert learner.path.exists()
