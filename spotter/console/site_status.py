"""The site's status as one desk sees it, which is without what belongs to other agencies."""

from collections.abc import Callable, Iterable, Iterator

from spotter.core.events import Json
from spotter.incidents.queries import Viewer
from spotter.settings.agencies import Agencies
from spotter.settings.config import Config

_UNNAMED = {"source": "unnamed channel", "message": "It may be another agency's channel."}


def _by_channel(config: Config) -> Agencies:
    """A channel's owner does not depend on radios, so no roster need be read."""
    bare = {
        name: agency.model_copy(update={"roster_file": None})
        for name, agency in config.agencies.items()
    }
    return Agencies(config.model_copy(update={"agencies": bare}))


def _input_names(status: Json) -> set[str]:
    return {each[key] for each in status["channels"] for key in ("channel", "source")}


def others_names(
    status: Json, config: Config, sees: Callable[[str | None], bool], also: Iterable[str] = ()
) -> set[str]:
    """The channels, sources and destinations that are only for agencies that are not seen.

    A trouble, or `also`, can name a channel that has not been heard since the start.
    """
    agencies = _by_channel(config)
    names: dict[bool, set[str]] = {True: set(), False: set()}
    for each in status["channels"]:
        owner = agencies.of([each["channel"]], each["system"], None)
        names[sees(owner)] |= {each["channel"], each["source"]}
    for name in {*also, *(each["source"] for each in status["faults"])} - _input_names(status):
        if config.source_of(name):
            names[sees(agencies.of([name], None, None))].add(name)
    for each in status["destinations"]:
        names[any(map(sees, each["agencies"] or [None]))].add(each["name"])
    return names[False] - names[True]


def gaps_of(agency: str, gaps: Iterable[Json], status: Json, config: Config) -> Iterator[Json]:
    """A gap whose owner is in doubt loses its name and stays, since it may be the agency's own."""
    agencies, known = _by_channel(config), {None, *_input_names(status)}
    hidden = others_names(status, config, Viewer(agency).sees)
    for gap in gaps:
        if gap["source"] in known:
            if gap["source"] not in hidden:
                yield gap
        elif (owner := agencies.of([gap["source"]], None, None)) in (agency, None):
            yield gap if owner else gap | _UNNAMED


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
