"""Chooses an alert's procedures, and works out their checklists, branches and timers."""

import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from spotter.clock import iso_time
from spotter.incidents.incident import Tick
from spotter.incidents.shapes import Json
from spotter.messages import Finding
from spotter.resources import CONFIG_DIR
from spotter.settings.config import Config
from spotter.settings.incidents import PLACEHOLDER, Branch, Procedure, Step, Timer

MAX_MARKS = 72  # twelve hours of ten-minute marks; a forgotten incident then falls quiet


@cache
def general_procedures() -> dict[str, Procedure]:
    tables = tomllib.loads((CONFIG_DIR / "procedures.toml").read_text("utf-8"))["procedures"]
    return {name: Procedure.model_validate(table) for name, table in tables.items()}


def procedures_for(config: Config, finding: Finding) -> list[Procedure]:
    """The site's own, else that of each agency on the finding's source, else a general one."""
    if own := config.procedures.get(finding.codeword):
        return [_from(own, "This site")]
    agencies = [
        _from(profile.procedures[finding.codeword], profile.agency)
        for profile in config.profiles_for(finding.source)
        if finding.codeword in profile.procedures
    ]
    general = general_procedures()
    fallback = general["any-advisory" if finding.severity == "advisory" else "any-alert"]
    return agencies or [_from(general.get(finding.codeword, fallback), "General guidance")]


def _from(procedure: Procedure, agency: str) -> Procedure:
    return procedure.model_copy(update={"agency": procedure.agency or agency})


def fill(text: str, call: Finding, minutes: float = 0) -> str:
    values = {
        "unit": call.unit or "[unit calling]",
        "channel": call.channel,
        "codeword": call.label,
        "minutes": f"{round(minutes, 1):g}",
    }
    return PLACEHOLDER.sub(lambda match: values.get(match[1], match[0]), text)


@dataclass(frozen=True, slots=True)
class Checklist:
    """One procedure, as far as the dispatcher has got with it."""

    number: int
    procedure: Procedure
    ticks: dict[str, Tick]

    def key(self, part_id: str | int) -> str:
        return f"{self.number}.{part_id}"

    def steps(self) -> Iterator[tuple[str, Step]]:
        for position, step in enumerate(self.procedure.steps, start=1):
            if self._applies(step.when):
                yield self.key(step.id or position), step

    def branches(self) -> Iterator[tuple[str, Branch]]:
        for branch in self.procedure.branches:
            if self._applies(branch.when):
                yield self.key(branch.id), branch

    def timers(self) -> Iterator[tuple[str, Timer]]:
        for position, timer in enumerate(self.procedure.timers, start=1):
            if self._applies(timer.when):
                yield self.key(f"timer.{position}"), timer

    def choose(self, branch: Branch, tick: Tick) -> None:
        for rival in self.procedure.branches:
            if (rival.question, rival.when) == (branch.question, branch.when):
                self.ticks.pop(self.key(rival.id), None)
        self.ticks[self.key(branch.id)] = tick

    def started_age_s(self, timer: Timer) -> float | None:
        if not (start := timer.starts_on or timer.when):
            return 0.0
        tick = self.ticks.get(self.key(start))
        return tick.age_s if tick else None

    def is_stopped(self, timer: Timer) -> bool:
        parts = [part for _, part in self.steps()] + [part for _, part in self.branches()]
        return any(part.id in timer.stops_on and self.key(part.id) in self.ticks for part in parts)

    def marks_by(self, timer: Timer, age_s: float) -> int:
        """How many times it has fallen due, if nothing stopped it."""
        started_age_s = self.started_age_s(timer)
        if started_age_s is None:
            return 0
        marks = int((age_s - started_age_s + 1e-6) // timer.after_s)
        return max(0, min(marks, MAX_MARKS if timer.repeats else 1))

    def _applies(self, branch_id: str | None) -> bool:
        if branch_id is None:
            return True
        branch = next(each for each in self.procedure.branches if each.id == branch_id)
        return self.key(branch_id) in self.ticks and self._applies(branch.when)

    def view(self, call: Finding, age_s: float | None) -> Json:
        """`age_s` is None once nothing is being timed."""
        procedure = self.procedure
        questions: dict[str, list[Json]] = {}
        for key, branch in self.branches():
            answer = {"key": key, "answer": fill(branch.answer, call), "chosen": key in self.ticks}
            questions.setdefault(fill(branch.question, call), []).append(answer)
        return {
            "agency": procedure.agency,
            "title": fill(procedure.title or "{codeword}", call),
            "summary": fill(procedure.summary or "", call),
            "say": [fill(text, call) for text in procedure.say],
            "do_not": [fill(text, call) for text in procedure.do_not],
            "steps": [self._step_view(key, step, call) for key, step in self.steps()],
            "questions": [{"question": text, "answers": each} for text, each in questions.items()],
            "timers": [self._timer_view(key, timer, call, age_s) for key, timer in self.timers()],
            "reference": [
                {
                    "title": fill(part.title, call),
                    "lines": [fill(each, call) for each in part.lines],
                }
                for part in procedure.reference
            ],
            "watch_unit": procedure.watch_unit,
        }

    def _step_view(self, key: str, step: Step, call: Finding) -> Json:
        tick = self.ticks.get(key)
        return {
            "key": key,
            "text": fill(step.text, call),
            "say": step.say and fill(step.say, call),
            "asks_ago": step.asks_ago,
            "done": tick is not None,
            "by": tick.by if tick else None,
            "time": iso_time(tick.at_s) if tick else None,
        }

    def _timer_view(self, key: str, timer: Timer, call: Finding, age_s: float | None) -> Json:
        started_age_s = self.started_age_s(timer)
        marks, remaining_s = 0, None
        if age_s is None or self.is_stopped(timer):
            state = "stopped"
        elif started_age_s is None:
            state = "waiting"
        else:
            marks = self.marks_by(timer, age_s)
            state = "running" if marks < (MAX_MARKS if timer.repeats else 1) else "due"
            if state == "running":
                remaining_s = round(started_age_s + (marks + 1) * timer.after_s - age_s, 1)
        shown_mark = marks + 1 if state != "due" else marks
        return {
            "key": key,
            "text": fill(timer.text, call, shown_mark * timer.after_s / 60),
            "state": state,
            "after_s": timer.after_s,
            "remaining_s": remaining_s,
            "repeats": timer.repeats,
            "marks": marks,
        }


def checklists(procedures: Sequence[Procedure], ticks: dict[str, Tick]) -> list[Checklist]:
    return [Checklist(number, each, ticks) for number, each in enumerate(procedures, start=1)]
