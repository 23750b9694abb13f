"""Listens as `spotter listen` will, until a test call raises an alert."""

import contextlib
import ipaddress
import socket
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import psutil

from spotter.cli.init.asker import Asker
from spotter.cli.output import say, show_levels
from spotter.core.events import Event
from spotter.incidents import actions
from spotter.outputs.terminal import Terminal
from spotter.running.live.instance import Instance, Options
from spotter.settings.codewords import Codeword
from spotter.settings.config import IN_EVERY_PROFILE, Config
from spotter.settings.console import DEFAULT_PORT
from spotter.settings.roster import load_roster

_REDRAW_S = 0.1
_UNIT_FOLLOWS_S = 2.0  # a second hearing may name the unit


class _Events:
    """Notes what spotter hears, and shows it for as long as it has a terminal."""

    def __init__(self, terminal: Terminal) -> None:
        self.terminal: Terminal | None = terminal
        self.alert: Event | None = None
        self.has_heard_speech = False

    def __call__(self, event: Event) -> None:
        if terminal := self.terminal:
            terminal(event)
        self.has_heard_speech |= event["type"] == "transmission"
        if event["type"] == "alert" and not event.get("restored"):
            self.alert = self.alert or event


def hear_first_call(asker: Asker, config: Config, wanted: bool | None, wait_s: float) -> bool:
    """False if a call was to be made and none alerted."""
    if not (wanted or (wanted is None and asker.is_interactive)):
        return True
    asker.heading("A test call")
    say("The test raises a real alert. First warn everyone who hears the radio or is notified.")
    if not asker.confirm("Listen for a test call now?", wanted, default=True):
        return True
    while not _listen_once(asker, config, wait_s):
        if not asker.confirm("Try again?", default=True):
            return False
    return True


def _listen_once(asker: Asker, config: Config, wait_s: float) -> bool:
    say("Starting. Wait to be asked before you make the call.")
    options = Options(data_dir=config.data_folder())
    with contextlib.ExitStack() as display, contextlib.ExitStack() as listening:
        terminal = display.enter_context(Terminal(live=True))
        events = _Events(terminal)
        instance = listening.enter_context(Instance(config, events, options))
        running = listening.enter_context(ThreadPoolExecutor(1)).submit(instance.run)
        listening.callback(instance.ask_to_stop)

        def watch(until: Callable[[], object], for_s: float) -> None:
            deadline_s = time.monotonic() + for_s
            while not until() and time.monotonic() < deadline_s:
                if running.done():
                    return running.result()
                show_levels(terminal, instance)
                time.sleep(_REDRAW_S)

        codeword = _codeword_to_test(instance.config)
        unit = next(iter(load_roster(config).units), "Engine 1")
        with contextlib.suppress(KeyboardInterrupt):
            watch(instance.ready.is_set, float("inf"))
            terminal.say(where_the_console_is(config, urlsplit(instance.console.url).port))
            terminal.say(f'Now say on the radio: "Dispatch, {unit}, {codeword.phrases[0]}"')
            if folders := [each.folder for each in config.sources if each.folder]:
                terminal.say(f"Or copy a recording of a call into {folders[0]}")
            watch(lambda: events.alert, wait_s)
            watch(lambda: not events.alert, _UNIT_FOLLOWS_S)
        events.terminal = None
        display.close()
        if events.alert is None:
            say(f"No alert was raised. {_advice(events.has_heard_speech)}")
            return False
        _close_if_test(asker, instance, events.alert, codeword)
    return True


def _close_if_test(asker: Asker, instance: Instance, alert: Event, asked_for: Codeword) -> None:
    """A real call can come at any time, so only the test is closed."""
    say("It works: that alert is on every open console now.")
    say('After your answer spotter stops, and consoles show "No link" until you start it again.')
    question = "Was that your test? Answer once you have seen it there, and it closes as a drill"
    is_expected = alert["codeword"] == asked_for.id
    given = None if asker.is_interactive else is_expected
    if asker.confirm(question, given, default=is_expected):
        instance.manager.act(
            actions.close, alert["id"], "spotter init", "drill", "The set-up's test call."
        )
    else:
        say(
            "It stays open, and sounds again when spotter starts. If it may be real, act on it now."
        )


def _codeword_to_test(config: Config) -> Codeword:
    """A test "Mayday" would alarm everyone in range."""
    alarms = config.spoken_alarms()
    own = [each for each in alarms if each.id not in IN_EVERY_PROFILE]
    return (own or sorted(alarms, key=lambda each: each.severity == "emergency"))[0]


def where_the_console_is(config: Config, port: int | None) -> str:
    port = port or DEFAULT_PORT
    if config.console.host != "0.0.0.0":
        return f"The console is at http://{config.console.host}:{port}"
    found = [
        each.address
        for addresses in psutil.net_if_addrs().values()
        for each in addresses
        if each.family == socket.AF_INET and not ipaddress.ip_address(each.address).is_link_local
    ]
    outside = [f"http://{a}:{port}" for a in found if not ipaddress.ip_address(a).is_loopback]
    elsewhere = f" On another PC, open {' or '.join(outside)}" if outside else ""
    return f"On this PC, the console is at http://127.0.0.1:{port}.{elsewhere}"


def _advice(has_heard_speech: bool) -> str:
    if has_heard_speech:
        return (
            "Speech was heard, as above. If the words are wrong, check the level and speak again."
        )
    return "No speech reached spotter. Check the cable and the volume, or the recorder's settings."
