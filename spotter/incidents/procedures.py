"""Chooses an alert's procedures, and works out their checklists, branches and timers."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile

from spotter.core.clock import iso_time
from spotter.core.events import Json
from spotter.core.messages import Finding
from spotter.settings.config import Config
from spotter.settings.procedures import PLACEHOLDER, Branch, Procedure, Sourced, Step, Timer

MAX_MARKS = 72  # twelve hours of ten-minute marks; a forgotten incident then falls quiet
_ROUNDING_S = 1e-6


@dataclass(frozen=True, slots=True)
class Tick:
    """The tick in a checklist: a step done or a branch chosen."""

    by: str | None
    at_s: float
    age_s: float  # of the incident, at the moment from which its timers count


def procedures_for(config: Config, call: Finding) -> list[Procedure]:
    own = config.for_agency(call.agency)
    return own.procedures_for(call.codeword, call.source, call.severity == "advisory")


def basis(part: Sourced) -> Json:
    """Whose line it is, and the mark that says so."""
    marks = {
        "agency": f"\u00a7 {part.cite}",
        "suggestion": "spotter's suggestion",
        "site": f"this site, {part.cite}" if part.cite else "this site",
        None: "source not recorded",
    }
    return {"kind": part.author or "unrecorded", "mark": marks[part.author]}


def _basis_of_wording(step: Step) -> Json:
    is_ours = step.author == "agency" and not step.say_cite
    return basis(Sourced(author="suggestion" if is_ours else step.author, cite=step.say_cite))


@dataclass(frozen=True, slots=True)
class Checklist:
    """One procedure, as far as the dispatcher has got with it."""

    number: int
    procedure: Procedure
    ticks: Mapping[str, Tick]
    call: Finding
    location: str | None = None

    def fill(self, text: str, minutes: float = 0) -> str:
        values = {
            "unit": self.call.unit or "[unit calling]",
            "location": self.location or "[location unknown]",
            "channel": self.call.channel,
            "codeword": self.call.label,
            "minutes": f"{round(minutes, 1):g}",
        }
        return PLACEHOLDER.sub(lambda match: values.get(match[1], match[0]), text)

    def key(self, part_id: str | int) -> str:
        return f"{self.number}.{part_id}"

    def steps(self) -> Iterator[tuple[str, Step]]:
        for position, step in enumerate(self.procedure.steps, start=1):
            key = self.key(step.id or position)
            is_needless = step.unless and self._applies(step.unless) and key not in self.ticks
            if self._applies(step.when) and not is_needless:
                yield key, step

    def branches(self) -> Iterator[tuple[str, Branch]]:
        for branch in self.procedure.branches:
            if self._applies(branch.when):
                yield self.key(branch.id), branch

    def timers(self) -> Iterator[tuple[str, Timer]]:
        for position, timer in enumerate(self.procedure.timers, start=1):
            if self._applies(timer.when):
                yield self.key(f"timer.{position}"), timer

    def with_answer(self, ticks: Mapping[str, Tick], branch: Branch, tick: Tick) -> dict[str, Tick]:
        rivals = {
            self.key(rival.id)
            for rival in self.procedure.branches
            if (rival.question, rival.when) == (branch.question, branch.when)
        }
        return {key: ticks[key] for key in ticks.keys() - rivals} | {self.key(branch.id): tick}

    def due_age_s(self, marks: Mapping[str, int]) -> float:
        """When a timer next falls due, if each has done so as often as `marks` says."""
        ages_s = [math.inf]
        for key, timer in self.timers():
            called, started_age_s = marks.get(key, 0), self.started_age_s(timer)
            if self.is_stopped(timer) or called >= (MAX_MARKS if timer.repeats else 1):
                continue
            if not called and self._any_ticked(timer.due_on):
                ages_s.append(-math.inf)
            elif started_age_s is not None:
                ages_s.append(started_age_s + (called + 1) * timer.after_s - _ROUNDING_S)
        return min(ages_s)

    def started_age_s(self, timer: Timer) -> float | None:
        if not (start := timer.starts_on or timer.when):
            return 0.0
        tick = self.ticks.get(self.key(start))
        return tick.age_s if tick else None

    def is_stopped(self, timer: Timer) -> bool:
        return self._any_ticked(timer.stops_on)

    def marks_by(self, timer: Timer, age_s: float) -> int:
        """How many times it has fallen due, if nothing stopped it."""
        at_least = int(self._any_ticked(timer.due_on))
        started_age_s = self.started_age_s(timer)
        if started_age_s is None:
            return at_least
        marks = int((age_s - started_age_s + _ROUNDING_S) // timer.after_s)
        return max(at_least, min(marks, MAX_MARKS if timer.repeats else 1))

    def _any_ticked(self, part_ids: Sequence[str]) -> bool:
        shown = {key for key, _ in self.steps()} | {key for key, _ in self.branches()}
        return any(key in shown and key in self.ticks for key in map(self.key, part_ids))

    def _applies(self, branch_id: str | None) -> bool:
        if branch_id is None:
            return True
        branch = next(each for each in self.procedure.branches if each.id == branch_id)
        return self.key(branch_id) in self.ticks and self._applies(branch.when)

    def as_json(self, age_s: float | None) -> Json:
        """`age_s` is None once nothing is being timed."""
        procedure = self.procedure
        asked = self._steps_before_answers()
        said = {step.say for key, step in self.steps() if key in asked}
        say = [
            {
                "text": self.fill(each.text),
                "cue": each.cue and self.fill(each.cue),
                "basis": basis(each),
            }
            for each in procedure.say
            if each.text not in said  # a question is not asked again once it has its answer
        ]
        do_not = [{"text": self.fill(each.text), "basis": basis(each)} for each in procedure.do_not]
        return {
            "agency": procedure.agency,
            "document": procedure.document,
            "title": self.fill(procedure.title or "{codeword}"),
            "summary": self.fill(procedure.summary.text) if procedure.summary else "",
            "summary_basis": procedure.summary and basis(procedure.summary),
            "say": [each["text"] for each in say],
            "say_lines": say,
            "do_not": [each["text"] for each in do_not],
            "do_not_lines": do_not,
            "steps": [self._step_json(key, step) for key, step in self.steps()],
            "next": self._next_step(),
            "questions": self._questions_json(),
            "timers": [self._timer_json(key, timer, age_s) for key, timer in self.timers()],
            "reference": [
                {
                    "title": self.fill(part.title),
                    "lines": [self.fill(each) for each in part.lines],
                    "basis": basis(part),
                }
                for part in procedure.reference
            ],
            "watch_unit": procedure.watch_unit,
        }

    def _step_json(self, key: str, step: Step) -> Json:
        tick = self.ticks.get(key)
        return {
            "key": key,
            "text": self.fill(step.text),
            "basis": basis(step),
            "say": step.say and self.fill(step.say),
            "say_basis": step.say and _basis_of_wording(step),
            "asks_ago": step.asks_ago,  # the console asks "how many minutes ago?", for `ago_s`
            "done": tick is not None,
            "by": tick.by if tick else None,
            "time": iso_time(tick.at_s) if tick else None,
        }

    def _questions_json(self) -> list[Json]:
        questions: dict[str, dict[str, Branch]] = {}
        for key, branch in self.branches():
            questions.setdefault(branch.question, {})[key] = branch
        return [
            {
                "question": self.fill(question),
                "basis": basis(next(iter(answers.values()))),
                "after_step": next(reversed(self._steps_before(question)), None),
                "answers": [
                    {"key": key, "answer": self.fill(each.answer), "chosen": key in self.ticks}
                    for key, each in answers.items()
                ],
            }
            for question, answers in questions.items()
        ]

    def _steps_before(self, question: str) -> list[str]:
        """A question comes up just before the first step that depends on its answer."""
        answers = {each.id for each in self.procedure.branches if each.question == question}
        earlier = list(takewhile(lambda step: step.when not in answers, self.procedure.steps))
        return [key for key, step in self.steps() if step in earlier]

    def _steps_before_answers(self) -> set[str]:
        answered = {branch.question for key, branch in self.branches() if key in self.ticks}
        return {key for question in answered for key in self._steps_before(question)}

    def _next_step(self) -> str | None:
        """The first that is not done. One that an answer has overtaken comes last."""
        asked_after = self._steps_before_answers()

        def is_overtaken(key: str, step: Step) -> bool:
            waiting = [timer for _, timer in self.timers() if step.id in timer.stops_on]
            return all(map(self.is_stopped, waiting)) if waiting else key in asked_after

        to_do = [(key, step) for key, step in self.steps() if key not in self.ticks]
        return min(to_do, key=lambda each: is_overtaken(*each))[0] if to_do else None

    def _timer_json(self, key: str, timer: Timer, age_s: float | None) -> Json:
        marks, remaining_s = 0, None
        if age_s is None or self.is_stopped(timer):
            state = "stopped"
        else:
            marks = self.marks_by(timer, age_s)
            started_age_s = self.started_age_s(timer)
            if marks == (MAX_MARKS if timer.repeats else 1):
                state = "due"
            elif started_age_s is None:
                state = "waiting"
            else:
                state = "running"
                remaining_s = round(started_age_s + (marks + 1) * timer.after_s - age_s, 1)
        shown_mark = marks + 1 if state != "due" else marks
        return {
            "key": key,
            "text": self.fill(timer.text, shown_mark * timer.after_s / 60),
            "basis": basis(timer),
            "state": state,
            "after_s": timer.after_s,
            "remaining_s": remaining_s,
            "repeats": timer.repeats,
            "marks": marks,
        }


def checklists(
    procedures: Sequence[Procedure], ticks: Mapping[str, Tick], call: Finding, location: str | None
) -> list[Checklist]:
    numbered = enumerate(procedures, start=1)
    return [Checklist(number, each, ticks, call, location) for number, each in numbered]
