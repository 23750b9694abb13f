"""When each silent trial began and ended. The config knows only its end, and may forget that."""

import logging
from datetime import datetime, time
from pathlib import Path
from typing import NamedTuple

from pydantic import TypeAdapter

from spotter.core.atomic_file import replace_file
from spotter.settings.config import Config

_log = logging.getLogger(__name__)


class Span(NamedTuple):
    from_s: float
    until_s: float


_SPANS = TypeAdapter(dict[str, Span])


class Trials:
    """The latest of each agency, and of the whole site."""

    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / "trials.json"
        self._saved: dict[str, Span] = {}
        try:
            self._saved = _SPANS.validate_json(self._path.read_bytes())
        except FileNotFoundError:
            pass
        except (OSError, ValueError):
            _log.warning("%s cannot be read, so any trial is counted from now", self._path)
        self._spans = self._saved

    def of(self, agency: str | None) -> Span | None:
        return self._spans.get(agency or "")

    def follow(self, config: Config, now_s: float) -> None:
        """Raises OSError while a change cannot be saved."""
        spans = dict(self._spans)
        for agency in (None, *config.agencies):
            last, ends = self.of(agency), config.trial_ends(agency)
            from_s = last.from_s if last and now_s < last.until_s else None
            if ends and config.is_on_trial(agency, now_s):
                until_s = datetime.combine(ends, time()).timestamp()
                spans[agency or ""] = Span(from_s or now_s, until_s)
            elif from_s:
                spans[agency or ""] = Span(from_s, now_s)
        self._spans = spans
        if spans != self._saved:
            replace_file(self._path, _SPANS.dump_json(spans))
            self._saved = spans
