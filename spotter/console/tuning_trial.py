"""Reads stored transcripts again under changed settings. No audio is heard again."""

import time
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice

from spotter.core.events import Json
from spotter.core.messages import TIER_ORDER, Finding
from spotter.incidents.actions import all_codewords
from spotter.incidents.as_json import said_json
from spotter.incidents.manager import IncidentManager
from spotter.incidents.store.search import MAX_PAGE, Search, pages
from spotter.settings.config import Config
from spotter.settings.roster import Roster, load_roster
from spotter.settings.word_lists import call_sign_words
from spotter.spotting.channel import try_text
from spotter.spotting.rules import Rules

LATEST_PAGES = 4
LONGEST_S = 8.0  # it shares the processor with listening, and the page waits 15 s
_MAX_PHRASES_TRIED = 5
_MAX_KINDS_TRIED = 20


def try_on_traffic(
    manager: IncidentManager,
    before: Config,
    after: Config,
    codeword: str,
    sought: Sequence[str],
    sentence: str,
) -> Json:
    """The transmissions in which `codeword` would come out differently."""
    roster = load_roster(before)

    @cache
    def rules(source: str | None) -> tuple[Rules, Rules]:
        return Rules(before, roster, source), Rules(after, roster, source)

    def found(under: Rules, text: str) -> Finding | None:
        if under.codeword(codeword) is None:
            return None
        own = [each for each in try_text(under, text).findings if each.codeword == codeword]
        shown = [each for each in own if each.tier != "ignored"]
        return max(shown, key=lambda each: TIER_ORDER[each.tier], default=None)

    def compared(text: str, channel: str) -> Json:
        old, new = (found(each, text) for each in rules(before.source_of(channel)))
        shown = new or old
        return {
            "utterance": shown.utterance if shown else text,
            "span": shown and shown.span,
            "before": old and old.tier,
            "after": new and new.tier,
        }

    def is_lost(text: str) -> bool:
        result = compared(text, "")
        return bool(result["before"] == "alert" != result["after"])

    deadline_s = time.monotonic() + LONGEST_S
    checked: set[str] = set()
    items, complete = [], True
    for transmission_id, text, said in _traffic(manager, codeword, sought):
        if time.monotonic() > deadline_s:
            complete = False
            break
        if transmission_id not in checked:
            checked.add(transmission_id)
            result = compared(text, said["source"])
            if result["before"] != result["after"]:
                kept = ("id", "time", "source", "unit", "has_audio", "outcome", "verdict")
                items.append({name: said.get(name) for name in kept} | result)
    return {
        "codeword": codeword,
        "checked": len(checked),
        "complete": complete,
        "items": sorted(items, key=lambda item: item["time"], reverse=True),
        "calls_lost": [text for text in _plain_calls(before, roster, codeword) if is_lost(text)],
        "sentence": compared(sentence, "") if sentence.strip() else None,
    }


def _plain_calls(config: Config, roster: Roster, codeword_id: str) -> Iterator[str]:
    """Most sites have had no real call, so their traffic cannot show what a change would cost."""
    codeword, _ = all_codewords(config).get(codeword_id, (None, ""))
    usual = [f"{kind} 7" for kind in call_sign_words().common_kinds]
    one_of_each = {unit.rstrip("0123456789 "): unit for unit in (*usual, *roster.units)}
    for phrase in codeword.phrases[:_MAX_PHRASES_TRIED] if codeword else ():
        for unit in list(one_of_each.values())[:_MAX_KINDS_TRIED]:
            yield from (f"{phrase} {unit}", f"{unit} {phrase}")


def _traffic(
    manager: IncidentManager, codeword: str, sought: Sequence[str]
) -> Iterator[tuple[str, str, Json]]:
    """What matters most comes first, in case time runs out."""
    for item in manager.tuning(codeword):
        yield item["transmission_id"], item["utterance"], item
    history = manager.history
    for incident in history.incident_page(Search(codeword=codeword, limit=MAX_PAGE))["items"]:
        if incident["transmission_id"]:
            yield incident["transmission_id"], incident["utterance"], incident
    searches = [*((Search(text=phrase), 1) for phrase in sought), (Search(), LATEST_PAGES)]
    for search, page_count in searches:
        for page in islice(pages(history.find_transmissions, search), page_count):
            yield from ((e.transmission.id, e.transmission.text, said_json(e)) for e in page)
