"""`python -m tests.places.shifts TABLE [--speak VOICE VOICE]`: scores alerts' locations.

The tables hold model-written, model-labelled shifts on one channel, each with one call for help.
On that row, `street` is where the crew was ("-" for nowhere), and `other_streets` where the other
crews were; "|" parts the alternatives. `shifts-test.tsv` was written without sight of the rules.
Use it only to report figures: read neither it nor its failures.
"""

import argparse
import csv
import itertools
import re
import tempfile
import zlib
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from spotter.incidents.manager import IncidentManager
from spotter.measure.corpus.clips import write_clip
from spotter.measure.corpus.dsp import RATE_HZ, silence
from spotter.measure.corpus.radio import transmit
from spotter.measure.corpus.units import say_numbers
from spotter.measure.corpus.voices import speak
from spotter.running.model_setup import open_for_files
from spotter.running.pipeline import SiteRules
from spotter.running.replay import replay
from spotter.settings.config import Config
from spotter.spotting.channel import try_text
from spotter.spotting.places.streets import name_in
from spotter.supervision.faults import FaultTracker
from spotter.text.phonetics import sound_likeness, sound_of_words
from spotter.text.words import plain, split_words
from tests.support import FakeClock

_LONGEST_GAP_S = 45  # too long for two keyings to be read as one exchange


def read_shifts(path):
    with path.open(encoding="utf-8", newline="") as table:
        rows = list(csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE))
    return [list(shift) for _, shift in itertools.groupby(rows, lambda row: row["shift"])]


def typed(shift, config):
    events, clock, site = [], FakeClock(), SiteRules(config)
    began_s, rules = clock.now_s(), site.for_source(None)
    faults = FaultTracker(clock, events.append)
    with closing(IncidentManager(config, clock, events.append, faults, None)) as manager:
        for row in shift:
            clock.advance(began_s + int(row["at_s"]) - clock.now_s())
            heard, now = try_text(rules, row["text"]), {"started_at_s": clock.now_s()}
            heard = replace(
                heard,
                findings=tuple(replace(each, **now) for each in heard.findings),
                transmission=replace(heard.transmission, **now),
            )
            manager.take(replace(heard, movements=site.follower.movements(heard, rules)))
    return events


def spoken(shift, config, recogniser, voices):
    """Through the radio simulator as one recording, with its long silences shortened."""
    pieces, events, last_s = [], [], 0
    for row in shift:
        rng = np.random.default_rng(zlib.crc32(f"{row['shift']} {row['at_s']}".encode()))
        voice = voices[row["speaker"] != "dispatch"]
        condition = rng.choice(["fm", "fm", "vocoder", "mp3"])
        samples = transmit(speak(_as_read_out(row["text"]), voice), condition, rng).samples
        gap_s = int(row["at_s"]) - last_s - len(pieces[-1]) / RATE_HZ if pieces else 0
        pieces += [silence(np.clip(gap_s, 2, _LONGEST_GAP_S)), samples * 0.5 / abs(samples).max()]
        last_s = int(row["at_s"])
    with tempfile.TemporaryDirectory() as folder:
        write_clip(Path(folder, "shift.wav"), np.concatenate([*pieces, silence(2)]))
        replay([Path(folder, "shift.wav")], config, events.append, recogniser)
    return events


def _as_read_out(text):
    """A dispatcher says "eight oh three" and "fourteen hundred", where a voice would not."""
    apart = re.sub(r"(?<=\d)(?=[A-Z])|(?<=[A-Z])(?=\d)", " ", text)
    return re.sub(r"\d[\d-]*+(?!st|nd|rd|th)", lambda number: say_numbers(number[0]), apart)


def outcome(shift, events):
    """Judged by the location that the alert ends with, and that location."""
    (call,) = [row for row in shift if row["codeword"]]
    about = [each for each in events if each.get("codeword") == call["codeword"]]
    alert = next((each for each in about if each["type"] == "alert"), None)
    if alert is None:
        return "no alert", None
    place = [each for each in about if each["id"] == alert["id"]][-1]["location"]
    if place is None:
        return "rightly none" if call["street"] == "-" else "none", None
    for likeness, how in ((1.0, "right"), (0.75, "right, but misspelt")):
        if _names(place, call["street"], likeness):
            return how, place
        if _names(place, call["other_streets"], likeness):
            return "another crew's", place
    return "wrong", place


def _names(place, streets, likeness):
    words = split_words(place)
    runs = [words[at : at + length] for length in (1, 2, 3, 4) for at in range(len(words))]
    for street in filter(plain, streets.split("|")):
        name = name_in(split_words(street)) or split_words(street)
        if likeness == 1 and "".join(word.text for word in name) in plain(place):
            return True
        sound = sound_of_words(name)
        if likeness < 1 and any(sound_likeness(sound, sound_of_words(e)) >= likeness for e in runs):
            return True
    return False


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path)
    parser.add_argument("--speak", nargs=2, metavar="VOICE", help="For dispatch and for crews.")
    parser.add_argument("--streets", action="store_true", help="List the table's streets.")
    parser.add_argument("--show", action="store_true", help="Print each miss.")
    options = parser.parse_args()
    shifts, counts = read_shifts(options.table), Counter()
    named = (f"{row['street']}|{row['other_streets']}" for shift in shifts for row in shift)
    streets = list(filter(plain, "|".join(named).split("|"))) if options.streets else []
    config = Config(streets=streets, recogniser={"threads": 1, "workers": 1})
    with open_for_files(config, FaultTracker(FakeClock(), print)) as recogniser:
        for shift in shifts:
            voices = options.speak
            events = spoken(shift, config, recogniser, voices) if voices else typed(shift, config)
            how, place = outcome(shift, events)
            counts[how] += 1
            if options.show and how not in ("right", "rightly none"):
                print(shift[0]["shift"], how, place)
                for each in events:
                    print("   ", each["type"], each.get("unit"), each.get("text", ""))
    print(dict(counts))


if __name__ == "__main__":
    main()
