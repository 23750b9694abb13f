"""The site's status as one desk sees it, which is without what belongs to other agencies."""

from collections.abc import Callable

from spotter.core.events import Json
from spotter.settings.agencies import Agencies
from spotter.settings.config import Config


def others_names(status: Json, config: Config, sees: Callable[[str | None], bool]) -> set[str]:
    """The channels, sources and destinations that are only for agencies that are not seen."""
    # A channel's owner does not depend on radios, so no roster need be read.
    bare = {
        name: agency.model_copy(update={"roster_file": None})
        for name, agency in config.agencies.items()
    }
    agencies = Agencies(config.model_copy(update={"agencies": bare}))
    names: dict[bool, set[str]] = {True: set(), False: set()}
    for each in status["channels"]:
        owner = agencies.of([each["channel"]], each["system"], None)
        names[sees(owner)] |= {each["channel"], each["source"]}
    for each in status["destinations"]:
        names[any(map(sees, each["agencies"] or [None]))].add(each["name"])
    return names[False] - names[True]


def without(status: Json, names: set[str]) -> Json:
    return status | {
        "channels": [each for each in status["channels"] if each["channel"] not in names],
        "destinations": [each for each in status["destinations"] if each["name"] not in names],
    }


def without_troubles_of(status: Json, names: set[str]) -> Json:
    faults = [each for each in status["faults"] if each["source"] not in names]
    state = status["state"]
    if len(faults) < len(status["faults"]) and state in ("deaf", "trouble"):
        is_deaf = any(each["deaf"] for each in faults)
        state = "deaf" if is_deaf else "trouble" if faults else "listening"
    return status | {"state": state, "faults": faults}


def alarms_off(config: Config, hidden: set[str]) -> list[Json]:
    """The site's alarms that each source does not listen for."""
    usual = {each.label for each in config.spoken_alarms()}
    heard = {
        source: {each.label for each in config.spoken_alarms(source)}
        for source in config.named_sources()
        if source not in hidden
    }
    return [
        {"source": source, "labels": sorted(usual - labels), "are_all": not labels}
        for source, labels in heard.items()
        if usual - labels
    ]
