"""Fairness, order, limits and overload, on a fake clock with handed-in transcripts."""

import pytest

from spotter.core.errors import ModelError
from spotter.core.hearing import Hearing
from spotter.core.messages import BYTES_PER_SECOND, Segment
from spotter.settings.recogniser import RecogniserSettings
from spotter.workers import backlog, scheduler
from spotter.workers.backlog import Job
from spotter.workers.losses import OVER_AFTER_S, Losses
from spotter.workers.scheduler import Scheduler, Worker
from spotter.workers.sizing import size_for
from tests.support import FakeClock, FaultLog


class Scribe:
    """Hears the words that were written into the audio."""

    def __init__(self):
        self.batches = []
        self.error = None
        self.chokes_on = None

    def recognise(self, requests):
        texts = [request.pcm.rstrip(b"\0").decode() for request in requests]
        if self.error:
            raise self.error
        if self.chokes_on in texts:
            raise RuntimeError("crashed")
        if texts:
            self.batches.append(texts)
        return [Hearing(text) for text in texts]


class Bench:
    def __init__(self, batch_limit=1, fallback=True, ready=True):
        self.clock, self.faults = FakeClock(), FaultLog()
        self.main, self.cheap = Scribe(), Scribe()
        self.worker = Worker(self.main, self.cheap if fallback else None, batch_limit)
        self.losses = Losses(self.faults, self.clock)
        self.scheduler = Scheduler(self.faults, self.clock, self.losses)
        self.heard = []
        if ready:
            self.scheduler.prepare([self.worker])

    def say(self, channel, text, stage="final", length_s=1, held_back=False, finish=None):
        pcm = text.encode().ljust(length_s * BYTES_PER_SECOND, b"\0")
        segment = Segment(text, channel, channel, 0, length_s, self.clock.now_s(), pcm, stage)
        finish = finish or (lambda hearing: hearing and self.heard.append(hearing.text))
        due_s = self.clock.monotonic_s()
        self.scheduler.submit(Job(channel, due_s, finish, segment, held_back=held_back))

    def signal(self, channel, name):
        self.scheduler.submit(Job(channel, 0, lambda _: self.heard.append(name)))

    def work(self, batches=10_000):
        for _ in range(batches):
            if not self.scheduler.work(self.worker):
                return

    def wait(self, duration_s):
        self.clock.advance(duration_s)
        self.scheduler.tick()
        self.losses.tick()

    @property
    def causes(self):
        return {cause for _, cause in self.faults.active}


def test_a_quiet_channel_goes_ahead_of_every_flooding_one():
    bench = Bench()
    for number in range(20):
        for flood in "abc":
            bench.say(flood, f"{flood}{number}")
    bench.work(4)
    bench.say("quiet", "mayday")
    bench.work(1)
    assert bench.heard == ["a0", "b0", "c0", "a1", "mayday"]


def test_each_of_250_channels_keeps_its_order_and_gets_a_turn_before_any_gets_two():
    bench = Bench(batch_limit=4)
    for channel in range(250):
        bench.say(str(channel), f"{channel} first")
        bench.say(str(channel), f"{channel} second")
    bench.work()
    assert bench.heard == [f"{n} {word}" for word in ("first", "second") for n in range(250)]
    assert bench.scheduler.wait_idle(0)


def test_a_signal_keeps_its_place_but_needs_no_worker():
    bench = Bench()
    bench.signal("a", "button")
    assert bench.heard == ["button"]
    bench.say("a", "words")
    bench.signal("a", "radio id")
    assert bench.heard == ["button"]
    bench.work(1)
    assert bench.heard == ["button", "words", "radio id"]


def test_a_second_worker_never_overtakes_on_a_channel():
    bench = Bench()
    other_worker_found_work = []
    bench.say(
        "a",
        "one",
        finish=lambda _: other_worker_found_work.append(bench.scheduler.work(Worker(Scribe()))),
    )
    bench.say("a", "two")
    bench.work()
    assert other_worker_found_work == [False]
    assert bench.heard == ["two"]


def test_a_batch_holds_what_is_waiting_and_waits_for_nothing():
    bench = Bench(batch_limit=3)
    bench.say("a", "alone")
    bench.work()
    for channel in "bcde":
        bench.say(channel, channel)
    bench.work()
    assert bench.main.batches == [["alone"], ["b", "c", "d"], ["e"]]


def test_a_look_yields_to_finished_work_and_is_replaced_not_queued():
    bench = Bench(batch_limit=4)
    bench.say("open", "old look", "early")
    bench.say("open", "new look", "early")
    bench.say("other", "finished")
    bench.work()
    assert bench.main.batches == [["finished"], ["new look"]]
    bench.say("open", "stale look", "early")
    bench.say("open", "the whole of it")
    bench.work()
    assert bench.heard[2:] == ["the whole of it"]


def test_backlog_is_announced_then_the_cheaper_model_and_both_recover():
    bench = Bench()
    bench.say("a", "on time")
    bench.work()
    bench.say("a", "late")
    bench.say("a", "later", length_s=10)
    bench.wait(7)
    assert bench.causes == {"backlog"}
    bench.wait(2)
    bench.work()
    assert bench.causes == {"backlog", "overload"}
    assert (bench.cheap.batches, bench.scheduler.on_fallback) == ([["late"], ["later"]], True)
    bench.wait(1)
    assert bench.causes == {"overload"}
    bench.wait(scheduler.CALM_S)
    assert (bench.causes, bench.scheduler.on_fallback) == (set(), False)
    bench.say("a", "calm again")
    bench.wait(3)
    bench.work()
    assert bench.main.batches == [["on time"], ["calm again"]]


def test_a_flood_on_one_channel_does_not_cost_another_the_better_model():
    bench = Bench()
    for number in range(3):
        bench.say("flood", f"noise {number}", length_s=10)
    bench.wait(10)
    bench.work(1)
    bench.say("quiet", "mayday")
    bench.work()
    assert bench.main.batches == [["mayday"]]
    assert len(bench.cheap.batches) == 3


def test_one_call_that_waited_out_a_restart_still_gets_the_better_model():
    bench = Bench()
    bench.say("a", "mayday")
    bench.wait(15)
    bench.work()
    assert bench.main.batches == [["mayday"]]


def test_with_no_fallback_a_backlog_is_still_worked_off():
    bench = Bench(fallback=False)
    bench.say("a", "late")
    bench.wait(60)
    bench.work()
    assert (bench.heard, bench.causes) == (["late"], {"backlog"})


def test_a_late_self_test_is_a_backlog_on_no_channel():
    bench = Bench()
    bench.say(scheduler.NO_CHANNEL, "the test call")
    bench.wait(7)
    assert "7 s behind, so alerts" in bench.faults.active["recogniser", "backlog"]


def test_waiting_for_the_model_to_load_is_no_backlog():
    bench = Bench(ready=False)
    bench.say("a", "early bird")
    bench.wait(60)
    bench.scheduler.prepare([bench.worker])
    bench.wait(0.5)
    bench.work()
    assert (bench.main.batches, bench.faults.history) == ([["early bird"]], [])


def test_a_full_queue_drops_its_own_oldest_and_names_the_channel_and_time():
    bench = Bench()
    bench.say("quiet", "mayday")
    for number in range(int(backlog.MAX_CHANNEL_S / 10) + 2):
        bench.say("flood", str(number), length_s=10)
    message = bench.faults.active["flood", "unchecked"]
    assert "20.0 s of audio on flood between 2027-01-15T08:00:00" in message
    bench.work()
    assert bench.heard[:2] == ["mayday", "2"]
    assert bench.losses.totals_s() == {"flood": 20}
    bench.wait(OVER_AFTER_S)
    assert bench.faults.history[-1] == ("recovered", "flood", "unchecked")


def test_all_queues_together_are_bounded(monkeypatch):
    monkeypatch.setattr(backlog, "MAX_TOTAL_S", 50)
    bench = Bench()
    for number in range(100):
        bench.say(str(number % 10), "words")
    assert sum(bench.scheduler.waiting_s(str(number)) for number in range(10)) == 50
    assert sum(bench.losses.totals_s().values()) == 50


def test_self_tests_that_pile_up_while_there_is_no_model_are_bounded_too():
    bench = Bench(ready=False)
    for number in range(40):
        bench.say(scheduler.NO_CHANNEL, str(number), length_s=10)
    assert bench.scheduler.waiting_s(scheduler.NO_CHANNEL) == backlog.MAX_CHANNEL_S


def test_audio_from_a_source_that_can_wait_is_never_dropped():
    bench = Bench()
    for number in range(40):
        bench.say("pipe", str(number), length_s=10, held_back=True)
    bench.work()
    assert len(bench.heard) == 40


def test_audio_outlives_a_crash_of_the_recogniser():
    bench = Bench()
    bench.say("a", "mayday")
    bench.main.error = RuntimeError("killed")
    bench.work(1)
    assert bench.causes == {"failed"}
    bench.main.error = None
    bench.work()
    assert (bench.heard, bench.causes) == (["mayday"], set())


def test_a_clip_that_always_crashes_it_is_reported_and_takes_no_other_with_it():
    bench = Bench(batch_limit=4)
    bench.main.chokes_on = "poison"
    for channel, text in [("a", "before"), ("b", "poison"), ("c", "beside"), ("b", "after")]:
        bench.say(channel, text)
    bench.work()
    assert sorted(bench.heard) == ["after", "before", "beside"]
    assert list(bench.faults.active) == [("b", "unchecked")]


def test_audio_waits_however_long_the_model_is_missing():
    bench = Bench(fallback=False)
    bench.say("a", "mayday")
    bench.main.error = ModelError("model.bin: is damaged.")
    bench.work(20)
    assert "model.bin" in bench.faults.active["recogniser", "model"]
    assert not bench.scheduler.on_fallback
    bench.main.error = None
    bench.work()
    assert (bench.heard, bench.causes) == (["mayday"], set())


def test_a_damaged_model_is_named_and_the_fallback_listens_until_it_is_mended():
    bench = Bench(ready=False)
    bench.main.error = ModelError("model.bin: is damaged.")
    bench.scheduler.prepare([bench.worker])
    bench.say("a", "mayday")
    bench.work()
    assert bench.cheap.batches == [["mayday"]]
    assert "model.bin" in bench.faults.active["model", "fallback"]
    bench.main.error = None
    bench.wait(scheduler.MODEL_RETRY_S)
    bench.work()
    assert (bench.causes, bench.scheduler.on_fallback) == (set(), False)


def test_it_does_not_start_with_no_model_at_all():
    bench = Bench(ready=False)
    bench.main.error = ModelError("main is damaged")
    bench.cheap.error = ModelError("so is the fallback")
    with pytest.raises(ModelError, match="main is damaged"):
        bench.scheduler.prepare([bench.worker])


def test_an_exception_on_one_segment_is_reported_and_the_next_is_heard():
    bench = Bench()
    bench.say("a", "odd", finish=lambda _: 1 / 0)
    bench.say("a", "mayday")
    bench.work()
    assert bench.heard == ["mayday"]
    assert "ZeroDivisionError" in bench.faults.active["a", "unchecked"]


def test_what_still_waits_at_a_stop_is_reported():
    bench = Bench()
    bench.say("a", "too late", length_s=3)
    bench.scheduler.stop()
    assert bench.losses.totals_s() == {"a": 3}


@pytest.mark.parametrize("cores", [1, 2, 3, 4, 6, 8, 16, 64, 256])
def test_sizing_never_asks_for_more_cores_than_there_are(cores):
    sizing = size_for(RecogniserSettings(), cores, gpu=False)
    assert 1 <= sizing.workers * sizing.threads <= cores


def test_the_config_overrides_the_sizing():
    sizing = size_for(RecogniserSettings(workers=3, threads=5), cores=2, gpu=False)
    assert (sizing.workers, sizing.threads) == (3, 5)


def test_only_a_gpu_or_a_cluster_is_given_batches():
    cluster = RecogniserSettings(url="http://127.0.0.1:8471", token="a-token-of-some-length")
    assert size_for(RecogniserSettings(), 8, gpu=False).batch_limit == 1
    assert size_for(RecogniserSettings(), 8, gpu=True).batch_limit > 1
    assert size_for(cluster, 8, gpu=False).batch_limit > 1
