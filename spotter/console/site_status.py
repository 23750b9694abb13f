"""The site's status as one desk sees it, which is without what belongs to other agencies."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

from spotter.core.events import Json
from spotter.incidents.viewer import Viewer
from spotter.settings.agencies import Agencies
from spotter.settings.config import Config

_UNNAMED = {"source": "unnamed channel", "message": "It may be another agency's channel."}


def by_channel(config: Config) -> Agencies:
    """A channel's owner does not depend on radios, so no roster need be read."""
    bare = {
        name: agency.model_copy(update={"roster_file": None})
        for name, agency in config.agencies.items()
    }
    return Agencies(config.model_copy(update={"agencies": bare}))


class SiteStatus:
    def __init__(self, whole: Json, config: Config, viewer: Viewer) -> None:
        self._whole, self._config, self._viewer = whole, config, viewer
        self._inputs = {each[key] for each in whole["channels"] for key in ("channel", "source")}

    @cached_property
    def _agencies(self) -> Agencies:
        return by_channel(self._config)

    def owner_of(self, channel: str) -> str | None:
        systems = (each["system"] for each in self._whole["channels"] if each["channel"] == channel)
        return self._agencies.of([channel], next(systems, None), None)

    @cached_property
    def hidden(self) -> set[str]:
        """The names of other agencies' channels, sources and destinations."""
        return self._names_unless(self._viewer.owns)

    @cached_property
    def channels(self) -> list[Json]:
        return [each for each in self._whole["channels"] if each["channel"] not in self.hidden]

    def hides_trouble_of(self, source: str) -> bool:
        return source in self._names_unless(self._viewer.minds, source)

    def _names_unless(self, is_seen: Callable[[str | None], bool], *also: str) -> set[str]:
        """A trouble, or `also`, can name a channel that has not been heard since the start."""
        if self._viewer.agency is None:
            return set()
        names: dict[bool, set[str]] = {True: set(), False: set()}
        for each in self._whole["channels"]:
            owner = self._agencies.of([each["channel"]], each["system"], None)
            names[is_seen(owner)] |= {each["channel"], each["source"]}
        for name in {*also, *(each["source"] for each in self._whole["faults"])} - self._inputs:
            if self._config.source_of(name):
                names[is_seen(self.owner_of(name))].add(name)
        for each in self._whole["destinations"]:
            names[any(map(is_seen, each["agencies"] or [None]))].add(each["name"])
        return names[False] - names[True]

    def as_json(self) -> Json:
        whole, unminded = self._whole, self._names_unless(self._viewer.minds)
        faults = [each for each in whole["faults"] if each["source"] not in unminded]
        state = whole["state"]
        if len(faults) < len(whole["faults"]) and state in ("deaf", "trouble"):
            is_deaf = any(each["deaf"] for each in faults)
            state = "deaf" if is_deaf else "trouble" if faults else "listening"
        return whole | {
            "state": state,
            "faults": faults,
            "channels": self.channels,
            "destinations": [e for e in whole["destinations"] if e["name"] not in self.hidden],
        }

    def own_gaps(self, gaps: Iterable[Json]) -> Iterator[Json]:
        """One whose owner is in doubt loses its name and stays, since it may be the desk's own."""
        agency = self._viewer.agency
        for gap in gaps:
            if agency is None or gap["source"] is None or gap["source"] in self._inputs:
                if gap["source"] not in self.hidden:
                    yield gap
            elif (owner := self.owner_of(gap["source"])) in (agency, None):
                yield gap if owner else gap | _UNNAMED

    def alarms_off(self) -> list[Json]:
        """The site's alarms that each source does not listen for."""
        config = self._config.for_agency(self._viewer.agency)
        usual = {each.label for each in config.spoken_alarms()}
        heard = {
            source: {each.label for each in config.spoken_alarms(source)}
            for source in config.named_sources()
            if source not in self.hidden
        }
        return [
            {"source": source, "labels": sorted(usual - labels), "are_all": not labels}
            for source, labels in heard.items()
            if usual - labels
        ]
