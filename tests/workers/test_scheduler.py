"""Fairness, order, limits and overload, on a fake clock with handed-in transcripts."""

from functools import partial

import pytest

from spotter.core.errors import ModelError
from spotter.core.hearing import Hearing, Request, Vocabulary
from spotter.core.loop import Loop
from spotter.core.messages import BYTES_PER_SECOND, Segment
from spotter.settings.recogniser import RecogniserSettings
from spotter.workers import backlog, scheduler
from spotter.workers.backlog import Job
from spotter.workers.losses import OVER_AFTER_S, Losses
from spotter.workers.scheduler import Scheduler
from spotter.workers.sizing import size_for
from spotter.workers.worker import MODEL_RETRY_S, Worker
from tests.stub import StubRecogniser
from tests.support import FakeClock, FaultLog


def words_in(request):
    return request.pcm.rstrip(b"\0").decode()


def texts(stub):
    return [list(map(words_in, batch)) for batch in stub.batches]


def searches_first(request):
    has_lead = "mayday" in words_in(request)
    return (
        Hearing("", is_deferred=True) if request.may_defer and not has_lead else words_in(request)
    )


class Bench:
    def __init__(self, batch_limit=1, fallback=True, ready=True, hears=words_in):
        self.clock, self.faults = FakeClock(), FaultLog()
        self.main, self.cheap = StubRecogniser(hears), StubRecogniser(words_in)
        self.worker = Worker(self.main, self.cheap if fallback else None, batch_limit)
        self.losses = Losses(self.faults, self.clock)
        self.scheduler = Scheduler(Loop(), self.faults, self.clock)
        self.heard = []
        if ready:
            self.scheduler.prepare([self.worker])

    def say(self, channel, text, stage="final", length_s=1, held_back=False, finish=None, in_s=0):
        pcm = text.encode().ljust(length_s * BYTES_PER_SECOND, b"\0")
        segment = Segment(text, channel, channel, 0, length_s, self.clock.now_s(), pcm, stage)
        finish = finish or (lambda hearing: hearing.text and self.heard.append(hearing.text))
        request = partial(Request, pcm, Vocabulary(()))
        on_lost = partial(self.losses.note, channel, segment.started_at_s, length_s)
        due_s = self.clock.monotonic_s() + in_s
        self.scheduler.submit(Job(channel, due_s, finish, segment, request, on_lost, held_back))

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
    assert bench.scheduler.is_idle


def test_a_signal_keeps_its_place_but_needs_no_worker():
    bench = Bench()
    bench.signal("a", "button")
    assert bench.heard == ["button"]
    bench.say("a", "words")
    bench.signal("a", "radio id")
    assert bench.heard == ["button"]
    bench.work(1)
    assert bench.heard == ["button", "words", "radio id"]


def test_a_second_worker_helps_on_a_channel_but_never_overtakes():
    def hear_slowly(request):
        assert bench.scheduler.work(Worker(StubRecogniser(words_in)))
        assert not bench.heard
        return words_in(request)

    bench = Bench(hears=hear_slowly)
    bench.say("a", "one")
    bench.say("a", "two")
    bench.work()
    assert bench.heard == ["one", "two"]


def test_a_batch_holds_what_is_waiting_and_waits_for_nothing():
    bench = Bench(batch_limit=3)
    bench.say("a", "alone")
    bench.work()
    for channel in "bcde":
        bench.say(channel, channel)
    bench.work()
    assert texts(bench.main) == [["alone"], ["b", "c", "d"], ["e"]]


def test_a_look_yields_to_finished_work_and_is_replaced_not_queued():
    bench = Bench(batch_limit=4)
    bench.say("open", "old look", "early")
    bench.say("open", "new look", "early")
    bench.say("other", "finished")
    bench.work()
    assert texts(bench.main) == [["finished"], ["new look"]]
    bench.say("open", "stale look", "early")
    bench.say("open", "the whole of it")
    bench.work()
    assert bench.heard[2:] == ["the whole of it"]


def test_a_backlog_is_announced_and_worked_off_by_the_main_model():
    bench = Bench()
    for number in range(3):
        bench.say("a", f"late {number}", length_s=10)
    bench.wait(60)
    bench.work()
    assert (len(bench.heard), bench.causes, bench.cheap.batches) == (3, {"backlog"}, [])
    bench.wait(1)
    assert not bench.causes


def test_every_search_and_look_goes_before_the_writing_of_routine_talk():
    bench = Bench(hears=searches_first)
    for channel, text in [("a", "one"), ("b", "two"), ("a", "mayday"), ("c", "three")]:
        bench.say(channel, text)
    bench.scheduler.then("a", lambda: bench.heard.append("all of a"))
    bench.say("open", "mayday, early", "early")
    bench.work(5)
    assert bench.heard == ["mayday", "mayday, early"]
    bench.wait(scheduler.TRANSCRIPT_LAG_S)
    assert bench.causes == {"overload"}
    bench.worker.batch_limit = 8
    bench.work()
    bench.wait(1)
    assert bench.heard[2:] == ["one", "all of a", "two", "three"]
    assert (texts(bench.main)[-1], bench.causes) == (["one", "two", "three"], set())


def test_short_transcripts_are_written_together_even_where_searches_go_alone():
    bench = Bench(hears=searches_first)
    for channel in "abcde":
        bench.say(channel, channel, length_s=3)
    bench.work(7)
    assert texts(bench.main)[5:] == [["a", "b", "c"], ["d"]]


def test_a_clip_takes_one_trip_unless_it_would_hold_up_another():
    bench = Bench(hears=searches_first)
    bench.say("a", "one")
    bench.say("a", "two")
    bench.say("poured", "not due yet", in_s=60)
    bench.work(1)
    assert bench.heard == ["one"]


def test_under_lasting_overload_transcripts_are_given_up_and_no_search_is():
    bench = Bench(hears=searches_first)
    for number in range(40):
        for channel in "ab":
            bench.say(channel, f"{channel}{number}", length_s=10)
        bench.work(2 if number else 1)
    assert len(bench.main.requests) == 79 and not bench.heard
    assert "no time to write" in bench.faults.active["a", "unchecked"]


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
    assert (texts(bench.main), bench.faults.history) == ([["early bird"]], [])


def test_a_full_queue_drops_its_own_oldest_and_names_the_channel_and_time():
    bench = Bench()
    bench.say("quiet", "mayday")
    for number in range(int(backlog.MAX_CHANNEL_S / 10) + 2):
        bench.say("flood", str(number), length_s=10)
    message = bench.faults.active["flood", "unchecked"]
    assert "20.0 s of audio on flood between 2027-01-15T08:00:00" in message
    bench.work()
    assert bench.heard[:2] == ["mayday", "2"]
    assert bench.losses.totals_s == {"flood": 20}
    bench.wait(OVER_AFTER_S)
    assert bench.faults.history[-1] == ("recovered", "flood", "unchecked")


def test_all_queues_together_are_bounded(monkeypatch):
    monkeypatch.setattr(backlog, "MAX_TOTAL_S", 50)
    bench = Bench()
    for number in range(100):
        bench.say(str(number % 10), "words")
    assert sum(bench.scheduler.waiting_s(str(number)) for number in range(10)) == 50
    assert sum(bench.losses.totals_s.values()) == 50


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
    bench = Bench(batch_limit=4, hears=lambda r: 1 / (words_in(r) != "poison") and words_in(r))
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
    assert texts(bench.cheap) == [["mayday"]]
    assert "model.bin" in bench.faults.active["model", "fallback"]
    bench.main.error = None
    bench.wait(MODEL_RETRY_S)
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
    assert bench.losses.totals_s == {"a": 3}


@pytest.mark.parametrize("cores", [1, 2, 3, 4, 6, 8, 16, 64, 256])
def test_sizing_never_asks_for_more_cores_than_there_are(cores):
    sizing = size_for(RecogniserSettings(), cores, on_card=False)
    assert 1 <= sizing.workers * sizing.threads <= cores


def test_the_config_overrides_the_sizing():
    sizing = size_for(RecogniserSettings(workers=3, threads=5), cores=2, on_card=False)
    assert (sizing.workers, sizing.threads) == (3, 5)


def test_only_a_gpu_or_a_cluster_is_given_batches():
    cluster = RecogniserSettings(url="http://127.0.0.1:8471", token="a-token-of-some-length")
    assert size_for(RecogniserSettings(), 8, on_card=False).batch_limit == 1
    assert size_for(RecogniserSettings(), 8, on_card=True).batch_limit > 1
    assert size_for(cluster, 8, on_card=False).batch_limit > 1


@pytest.mark.parametrize("broken", range(3))
def test_it_is_not_ready_unless_every_worker_has_its_model(broken):
    workers = [Worker(StubRecogniser()) for _ in range(3)]
    workers[broken].main.error = ModelError("model.bin: is damaged.")
    with pytest.raises(ModelError):
        Bench(ready=False).scheduler.prepare(workers)
