"""Reads stored transcripts again under changed settings. No audio is heard again.

The reading is done in a process of its own, at a low priority, so that no alarm waits for it.
"""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice

from spotter.console.limits import Refusal
from spotter.console.tuning_calls import Calls
from spotter.core.events import Json
from spotter.core.messages import TIER_ORDER, Finding
from spotter.incidents.actions import all_codewords
from spotter.incidents.as_json import said_json
from spotter.incidents.queries import Queries
from spotter.incidents.store.search import MAX_PAGE, Search, pages
from spotter.incidents.viewer import Viewer
from spotter.settings.config import Config
from spotter.settings.roster import load_roster
from spotter.spotting.channel import try_text
from spotter.spotting.rules import Rules

LATEST_PAGES = 4
READING_S = 8.0
_GIVEN_UP_S = 30.0  # for a machine that is busy listening
_SHOWN = ("id", "time", "source", "unit", "agency", "has_audio", "outcome", "verdict")


@dataclass(frozen=True, slots=True)
class Trial:
    before: Config
    after: Config
    agency: str | None
    codeword: str
    sentence: str
    traffic: Sequence[tuple[str, Json]]  # the words, and what is shown of each

    def run_apart(self) -> Json:
        """Raises Refusal if it takes too long."""
        try:
            done = subprocess.run(
                [sys.executable, "-P", "-m", __name__],
                input=pickle.dumps(self),
                capture_output=True,
                check=True,
                timeout=_GIVEN_UP_S,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
            )
        except (subprocess.SubprocessError, OSError):
            message = "The trial did not finish. Listening comes first, so try it again later."
            raise Refusal(503, message) from None
        result: Json = pickle.loads(done.stdout)
        return result

    def run(self) -> Json:
        """The transmissions in which the codeword would come out differently."""
        deadline_s = time.monotonic() + READING_S
        roster_of = cache(lambda agency: load_roster(self.before.for_agency(agency)))

        @cache
        def rules(source: str | None, agency: str | None) -> list[Rules]:
            configs = (self.before, self.after)
            return [Rules(each.for_agency(agency), roster_of(agency), source) for each in configs]

        def compared(text: str, source: str | None, agency: str | None) -> Json:
            old, new = (self._found(each, text) for each in rules(source, agency))
            shown = new or old
            return {
                "utterance": shown.utterance if shown else text,
                "span": shown and shown.span,
                "before": old and old.tier,
                "after": new and new.tier,
            }

        config, calls = self.before.for_agency(self.agency), []
        codeword, source = all_codewords(config).get(self.codeword, (None, ""))
        if codeword:
            plain = Calls(config, roster_of(self.agency).units).plain(codeword)
            calls = [compared(text, source or None, self.agency) for text in plain]
        sentence = self.sentence.strip() and compared(self.sentence, source or None, self.agency)
        items, checked = [], 0
        for text, said in self.traffic:
            if time.monotonic() > deadline_s:
                break
            checked += 1
            result = compared(text, self.before.source_of(said["source"]), said["agency"])
            items += [said | result] if result["before"] != result["after"] else []
        return {
            "codeword": self.codeword,
            "checked": checked,
            "complete": checked == len(self.traffic),
            "items": sorted(items, key=lambda item: item["time"], reverse=True),
            "calls_lost": [e["utterance"] for e in calls if e["before"] == "alert" != e["after"]],
            "sentence": sentence or None,
        }

    def _found(self, rules: Rules, text: str) -> Finding | None:
        findings = try_text(rules, text).findings if rules.codeword(self.codeword) else ()
        own = [e for e in findings if e.codeword == self.codeword and e.tier != "ignored"]
        return max(own, key=lambda each: TIER_ORDER[each.tier], default=None)


def traffic_for(
    queries: Queries, viewer: Viewer, codeword: str, sought: Sequence[str]
) -> list[tuple[str, Json]]:
    """What matters most comes first, in case time runs out."""

    def everything() -> Iterator[tuple[str, str, Json]]:
        history, own = queries.history, Search(codeword=codeword, limit=MAX_PAGE, viewer=viewer)
        items = queries.tuning(codeword, viewer=viewer)
        for each in (*items, *history.incident_page(own)["items"]):
            yield each["transmission_id"], each["utterance"], each
        for text in (*sought, ""):
            found = pages(history.find_transmissions, Search(text=text, viewer=viewer))
            for page in islice(found, 1 if text else LATEST_PAGES):
                yield from ((e.transmission.id, e.transmission.text, said_json(e)) for e in page)

    traffic: dict[str, tuple[str, Json]] = {}
    for transmission_id, text, said in everything():
        if transmission_id:
            traffic.setdefault(transmission_id, (text, {name: said.get(name) for name in _SHOWN}))
    return list(traffic.values())


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    pickle.dump(pickle.load(sys.stdin.buffer).run(), sys.stdout.buffer)
