"""Nothing that a dispatcher types is lost, runs as a shortcut, or answers an alarm unseen."""

import pytest

pytest.importorskip("playwright")

from playwright.sync_api import expect

from spotter.incidents import actions
from tests.console.page import button, expect_in_sight, expect_tune, open_console
from tests.console.rig import Rig
from tests.support import wait_until

SHORTCUTS = "can hear unit a mix 2 "  # each of the keys that does something
SOLANO = {"codeword": "code-3-cover", "label": "Code 3 Cover", "span": None}


@pytest.fixture(scope="module")
def station(browser, tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("desk")) as rig, open_console(browser, rig.url) as page:
        yield rig, page


@pytest.fixture
def desk(station, request):
    """One page for all of these, with an acknowledged alert of the test's own in hand."""
    rig, page = station
    desk = Desk(rig, page, request.node.name[-40:])
    yield desk
    page.unroute_all(behavior="ignoreErrors")
    page.keyboard.press("Escape")
    for each in rig.manager.active():
        rig.manager.act(actions.close, each["id"], "tidying", outcome="drill")
    expect_tune(page, "quiet")


class Desk:
    def __init__(self, rig, page, channel):
        self.rig, self.page, self.held = rig, page, []
        self.crew = {"channel": channel, "unit": f"Engine {rig.count + 1}"}

    def take(self, **changes):
        self.id = self.rig.alert(**self.crew | changes)
        expect(self.page.locator(".entry.open")).to_have_count(1)
        self.page.keyboard.press("a")
        expect(self.page.locator(".card.acknowledged .unit")).to_have_text(self.crew["unit"])
        expect(self.page.locator(".next:visible")).to_be_visible()

    def call_again(self, **changes):
        later_s = self.rig.clock.now_s() + 40
        self.rig.hear(**self.crew | changes, started_at_s=later_s, utterance="Utah, hurry.")

    def hold_back(self, action):
        self.page.route(f"**/{action}", lambda route: self.held.append(route))

    def wait_held(self):
        wait_until(lambda: self.page.wait_for_timeout(20) or self.held)
        return self.held.pop()

    def now(self):
        return self.rig.manager.incident(self.id)

    def entries(self, *kinds):
        return [each["text"] for each in self.now()["timeline"] if each["kind"] in kinds]

    def expect_untouched(self):
        assert self.entries("step", "unit") == []
        assert self.page.locator("#player").evaluate("(audio) => audio.paused")
        expect(self.page.locator("dialog")).to_be_hidden()


@pytest.mark.parametrize("meanwhile", ["called", "closed"])
def test_a_closing_note_outlasts_its_question(desk, meanwhile):
    desk.take()
    page = desk.page
    button(page, "False alarm").click()
    page.keyboard.type("Crew ")
    if meanwhile == "called":
        desk.call_again()
    else:
        desk.rig.manager.act(actions.close, desk.id, "Desk 2", outcome="real")
    expect(page.locator("#closing-title .warn")).to_be_visible()
    page.keyboard.type(f"{SHORTCUTS}\n")
    expect(page.locator(".record .note")).to_contain_text(f"Crew {SHORTCUTS}".strip())
    expected = ("open", None) if meanwhile == "called" else ("closed", "real")
    assert (desk.now()["state"], desk.now()["outcome"]) == expected
    desk.expect_untouched()


def test_a_press_that_crosses_a_new_call_leaves_it_sounding(desk):
    desk.take()
    page = desk.page
    desk.hold_back("close")
    button(page, "Real").click()
    page.keyboard.type("All over\n")
    closing = desk.wait_held()
    desk.call_again()
    closing.continue_()
    expect(page.locator("#toast")).to_contain_text("sounded again")
    expect(page.locator("#closing-input")).to_have_value("")
    assert (desk.now()["state"], desk.entries("note")) == ("open", ["All over"])

    desk.hold_back("ack")
    button(page, "Acknowledge").click()
    acknowledgement = desk.wait_held()
    desk.rig.manager.act(actions.acknowledge, desk.id, "Desk 2")
    desk.rig.hear(**desk.crew, started_at_s=desk.rig.clock.now_s() + 80, utterance="Utah, now.")
    with page.expect_response("**/ack") as answer:
        acknowledgement.continue_()
    assert (answer.value.status, desk.now()["state"]) == (409, "open")
    expect_tune(page, "rising")


def test_closing_keeps_a_note_that_was_not_added_and_that_of_a_desk_that_came_second(desk):
    desk.take()
    page = desk.page
    page.keyboard.type("tPolice have them")
    desk.hold_back("close")
    button(page, "Real").click()
    page.keyboard.type("Mine\n")
    closing = desk.wait_held()
    desk.rig.manager.act(actions.close, desk.id, "Desk 2", outcome="real", note="Theirs")
    closing.continue_()
    wait_until(lambda: page.wait_for_timeout(20) or len(desk.entries("note")) == 2)
    assert sorted(desk.entries("note", "closed")) == [
        "Closed as real. Theirs",
        "Mine",
        "Police have them",
    ]


def test_a_slow_or_failed_note_takes_nothing_from_the_next(desk):
    desk.take()
    page, box = desk.page, desk.page.locator("#note-input")
    desk.hold_back("note")
    page.keyboard.type("tFirst\nSec")
    desk.wait_held().continue_()
    expect(page.locator(".record .note")).to_contain_text(": First")
    page.keyboard.type("ond\nThird")
    desk.wait_held().abort()
    expect(box).to_have_value("Second Third")
    box.fill("")


def test_half_a_note_and_undo_outlast_another_alert_and_a_reload(desk):
    desk.take()
    page = desk.page
    page.keyboard.type("tPolice are")
    other = desk.rig.alert(unit="Medic 90", channel="elsewhere")
    button(page, "Acknowledge Utah · Medic 90").click()
    page.keyboard.type("nt two")
    page.reload()
    expect(page.locator(".card .unit")).to_have_text(desk.crew["unit"])
    page.keyboard.type("t minutes out\n")
    expect(page.locator(".record .note")).to_contain_text("Police are two minutes out")

    desk.rig.manager.act(actions.close, other, "Desk 2", outcome="false")
    page.reload()
    page.locator(".entry.closed", has_text="Medic 90").locator(".pick").click()
    button(page, "Undo closing").click()
    expect(page.locator(".card.acknowledged .unit")).to_have_text("Medic 90")


@pytest.mark.parametrize("fate", ["deleted", "joined to a graver call"])
def test_typing_goes_on_in_a_box_of_its_own_when_its_card_has_gone(desk, fate):
    said = {"start_s": 5.0, "end_s": 8.0, "transmission_id": fate}
    page, desk.id = desk.page, desk.rig.alert(severity="urgent", **said, **desk.crew)
    page.locator(".entry.open", has_text=desk.crew["unit"]).locator(".pick").click()
    page.keyboard.type("tRang ")
    if fate == "deleted":
        desk.rig.manager.act(actions.close, desk.id, "Desk 2", outcome="false")
        desk.rig.manager.act(actions.remove, desk.id, "Desk 2", reason="A mistake")
    desk.id = desk.rig.alert(codeword="mayday", label="Mayday", **said, **desk.crew)
    expect(page.locator(".entry.open .what")).to_have_text(["Mayday"])
    page.keyboard.type(SHORTCUTS)
    stray = page.get_by_label(f"Typed about Utah · {desk.crew['unit']}, and not sent")
    expect(stray).to_have_value(f"Rang {SHORTCUTS}")
    assert desk.now()["state"] == "open"
    desk.expect_untouched()
    button(page, "Discard").click()
    expect(stray).to_have_count(0)


def test_enter_ticks_one_step_when_held_and_none_after_the_last(desk):
    desk.take()
    page, ticked = desk.page, desk.page.get_by_role("checkbox", checked=True)
    page.keyboard.press("c")
    page.keyboard.down("Enter")
    expect(ticked).to_have_count(1)
    expect(page.locator(".next button")).to_be_focused()
    page.keyboard.down("Enter")  # as the keyboard repeats it
    page.keyboard.up("Enter")
    steps = page.get_by_role("checkbox").count()
    for count in range(2, steps + 1):
        assert len(desk.entries("step")) == count - 1
        page.keyboard.press("Enter")
        expect(ticked).to_have_count(count)
        expect(page.locator(".next button, .finished")).to_be_focused()
    page.keyboard.type("\nc\ntDone\n")
    expect(page.locator(".record .note")).to_contain_text(": Done")
    assert len(desk.entries("step")) == steps


def test_a_manual_alert_hides_nothing_keeps_its_text_and_gains_the_radio_call(desk):
    page, form = desk.page, desk.page.locator("dialog")
    desk.rig.alert(unit="Medic 92", channel="a third")
    page.keyboard.press("m")
    form.get_by_label("Codeword").select_option("utah")
    form.get_by_label("Unit").fill(desk.crew["unit"])
    form.get_by_label("Channel").fill(desk.crew["channel"])
    form.get_by_label("Note").fill("They rang in")
    for part in (button(page, "Acknowledge"), page.locator(".entry.open"), form):
        expect_in_sight(part)
    page.keyboard.press("Escape")
    expect(form).to_be_hidden()
    page.reload()
    button(page, "Manual alert…").click()
    expect(form.get_by_label("Note")).to_have_value("They rang in")
    button(page, "Raise alert").click()
    expect(page.locator(".band blockquote")).to_have_text("Dispatcher\u2019s note They rang in")
    hear = button(page.locator(".band"), "Hear")
    expect(hear).to_be_disabled()

    desk.rig.hear(**desk.crew, utterance="Utah, we are held.")
    expect(page.locator(".band blockquote")).to_contain_text("we are held")
    expect(page.locator(".band .typed")).to_have_count(0)
    hear.click()
    page.wait_for_function("() => document.getElementById('player').duration > 1")
    button(page.locator(".band"), "Stop").click()


def test_solano_follows_the_answer_to_its_status_check(desk):
    desk.take(**SOLANO)
    page, card = desk.page, desk.page.locator(".card")
    desk.rig.hear(routine=True, is_sure=False, utterance="That was sent in error.", **desk.crew)
    expect(page.locator(".spoke")).to_contain_text("may have spoken since")
    expect(card).not_to_contain_text("Nothing heard")
    button(page, "No answer").click()
    expect(page.locator(".next")).to_contain_text("Request law enforcement")
    expect(page.locator(".say", has_text="status check")).to_have_count(0)
    button(page, "Yes: sent in error").click()
    expect(page.locator(".next")).to_contain_text("stand down")
    page.locator(".next button").click()
    expect(page.get_by_role("checkbox", name="stand down")).to_be_checked()
    expect(page.locator(".next", has_text="Request law enforcement")).to_have_count(0)
