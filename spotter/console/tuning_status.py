"""How each codeword stands, for the whole site or as one agency sees it."""

from collections import Counter
from collections.abc import Iterator

from spotter.console.context import Context
from spotter.console.tuning_calls import Calls, judged_as
from spotter.core.events import Json
from spotter.incidents.actions import all_codewords
from spotter.learning.chance import BUDGET_A_WEEK, Chance, reach_with, share_lost
from spotter.settings.codewords import Codeword
from spotter.settings.config import AgencySettings, Config, OwnKeys, builtin_codewords
from spotter.settings.overrides import UNCHANGED, own_tables
from spotter.spotting.decision import sensitivity_needed
from spotter.spotting.judge import DEFAULT_SENSITIVITY, SELDOM_MET

FAR_DOWN = 0.25  # half the default sensitivity
_CODEWORD_KEYS = ("id", "label", "meaning", "severity", "sensitivity", "phrases", "exceptions")
_FALSE_ALERTS_READ = 20


def seen_by(config: Config, agency: str | None) -> Config:
    """An account of an agency that the config lacks sees only what is the whole site's."""
    is_known = agency is None or agency in config.agencies
    return config.for_agency(agency) if is_known else config.model_copy(update={"agencies": {}})


def with_those_off(config: Config) -> dict[str, Codeword]:
    return {name: codeword for name, (codeword, _) in all_codewords(_all_on(config)).items()}


def is_added(console: Context, agency: str | None, name: str) -> bool:
    """Whether the codeword was made at the console, by the site or by that agency itself."""
    has_phrases = "phrases" in console.settings.overrides.of(agency).get(name, UNCHANGED).keys
    written = seen_by(console.settings.written, agency).codewords
    return has_phrases and name not in (*builtin_codewords(), *written)


def settings_json(console: Context, agency: str | None) -> Json:
    whole = console.settings.settled()
    config, log = seen_by(whole, agency), log_for(console, agency)
    hidden = console.status_for(agency).hidden
    names: list[str | None] = [*config.agencies] or [agency]
    parties = {name: config.for_agency(name) for name in names}
    sources = [None, *(name for name in config.named_sources() if name not in hidden)]
    in_use: dict[str, list[Json]] = {}
    for name, party in parties.items():
        usual = {each.id: each.sensitivity for each in party.codewords_for()}
        for source in sources:
            for each in party.codewords_for(source):
                if source is None or each.sensitivity != usual.get(each.id):
                    place = {"agency": name, "source": source, "sensitivity": each.sensitivity}
                    in_use.setdefault(each.id, []).append(place)
    added = console.settings.overrides.of(agency)
    codewords = [
        {
            **{key: getattr(each, key) for key in _CODEWORD_KEYS},
            **_outlook(console, each),
            "enabled": name in in_use,
            "added": is_added(console, agency, name),
            "added_exceptions": added.get(name, UNCHANGED).exceptions,
            "places": in_use.get(name, []),
            "outranked_by": [one for one in config.agencies if name in own_tables(config, one)],
        }
        for name, each in with_those_off(config).items()
    ]
    weakened = [
        {
            "codeword": codeword.id,
            "label": codeword.label,
            "how": how,
            "source": source,
            "agency": name,
            "change": next((entry for entry in log if entry["setting"] in settings), None),
        }
        for name, party in parties.items()
        for codeword, source, how, setting in _weakened(party, sources)
        for settings in [(setting, f"agencies.{name}.{setting}")]
    ]
    return {"codewords": codewords, "weakened": weakened, "budget_a_week": BUDGET_A_WEEK}


def log_for(console: Context, agency: str | None) -> list[Json]:
    """An agency sees its own changes, and those of the site that bear on its codewords."""
    log = console.settings.log.latest()
    if agency is None:
        return log
    own = with_those_off(seen_by(console.settings.config, agency))
    shown = (
        *("profiles.", "sensitivity.", *(f"codewords.{name}." for name in own)),
        *(f"agencies.{agency}.{key}." for key in AgencySettings.model_fields),
    )
    return [entry for entry in log if f"{entry['setting']}.".startswith(shown)]


def advice_for(console: Context, config: Config, name: str, items: list[Json]) -> Json | None:
    """What a supervisor could do about a codeword that is over its budget."""
    codeword = with_those_off(config).get(name)
    chance = codeword and _chance_of(console, codeword)
    if not (codeword and chance and chance.is_over_budget(codeword.sensitivity)):
        return None
    calls = Calls(config)
    false_alerts = [each for each in items if each["span"] and judged_as(each) == "false"]
    proposed = (
        calls.exception_for(each["utterance"], each["span"], codeword, items)
        for each in false_alerts[:_FALSE_ALERTS_READ]
    )
    exceptions = Counter(each for each in proposed if each and each not in codeword.exceptions)
    lower = chance.would_have_kept_to_budget()
    return {
        "exception": max(exceptions, key=exceptions.__getitem__, default=None),
        "sensitivity": lower if lower >= FAR_DOWN else None,
        "share_of_calls_lost": round(share_lost(codeword.sensitivity, max(lower, FAR_DOWN)), 2),
    }


def alerts_from_now(console: Context, codeword: Codeword | None, item: Json) -> float | None:
    """With today's keenness, in place of what had been learned when it was heard."""
    needed: float | None = item["alerts_from"]
    if needed is None or not codeword or not (chance := _chance_of(console, codeword)):
        return needed
    plain = sensitivity_needed(item["score"])
    needed = plain if SELDOM_MET.why in item["why"]["rule"] else needed
    is_reached = plain <= reach_with(chance.keenness, DEFAULT_SENSITIVITY)
    return min(needed, max(0.0, round(plain - chance.keenness, 2))) if is_reached else needed


def _chance_of(console: Context, codeword: Codeword) -> Chance | None:
    is_alarm = codeword.severity != "advisory" and not codeword.only_after_button
    learner = console.learner
    return learner.chance_of(codeword) if learner and is_alarm and codeword.phrases else None


def _outlook(console: Context, codeword: Codeword) -> Json:
    if (chance := _chance_of(console, codeword)) is None:
        return {"outlook": None}
    reach = reach_with(chance.keenness, codeword.sensitivity)
    outlook = {
        "false_alerts_a_week": round(chance.a_week(reach), 2),
        "hours_heard": round(chance.hours, 1),
        "acts_as": round(reach, 2),
        "is_over_budget": chance.is_over_budget(codeword.sensitivity),
    }
    return {"outlook": outlook}


def _all_on(config: Config) -> Config:
    def turned_on(keys: OwnKeys) -> Json:
        tables = {
            name: table if table.enabled else table.model_copy(update={"enabled": True})
            for name, table in keys.codewords.items()
        }
        return {"codewords": tables}

    agencies = {n: each.model_copy(update=turned_on(each)) for n, each in config.agencies.items()}
    return config.model_copy(update=turned_on(config) | {"agencies": agencies})


def _weakened(
    config: Config, sources: list[str | None]
) -> Iterator[tuple[Codeword, str | None, str, str]]:
    """Each codeword that a dispatcher must not count on: where, how, and by which setting."""
    all_on, untouched = _all_on(config), config.model_copy(update={"codewords": {}})
    calls = Calls(config) if any(each.exceptions for each in config.codewords.values()) else None
    told = set()
    for source in sources:
        usual = {each.id: each.severity for each in untouched.codewords_for(source)}
        for codeword in all_on.codewords_for(source):
            table, own = config.codewords.get(codeword.id), f"codewords.{codeword.id}"
            too_wide = (e for e in codeword.exceptions if calls and calls.held_back_by(e, codeword))
            if table and not table.enabled:
                how, setting = "off", f"{own}.enabled"
            elif codeword.severity == "advisory" != usual.get(codeword.id, "advisory"):
                how, setting = "set to sound no alarm", f"{own}.severity"
            elif codeword.phrases and codeword.sensitivity < FAR_DOWN:
                how = f"turned down to {codeword.sensitivity:g}"
                is_own = table is not None and table.sensitivity is not None
                setting = f"{own}.sensitivity" if is_own else "sources" if source else "sensitivity"
            elif exception := next(too_wide, None):
                how, setting = f'held back in any call with "{exception}"', f"{own}.exceptions"
            else:
                continue
            if (codeword.id, how) not in told:
                yield codeword, source, how, setting
            if source is None:
                told.add((codeword.id, how))
