"""Chooses an alert's procedures, and works out their checklists, branches and timers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

from spotter.core.clock import iso_time
from spotter.core.events import Json
from spotter.core.messages import Finding
from spotter.incidents.incident import Tick
from spotter.settings.config import Config
from spotter.settings.procedures import PLACEHOLDER, Branch, Procedure, Sourced, Step, Timer

MAX_MARKS = 72  # twelve hours of ten-minute marks; a forgotten incident then falls quiet


def procedures_for(config: Config, finding: Finding) -> list[Procedure]:
    return config.procedures_for(finding.codeword, finding.source, finding.severity == "advisory")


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
        return self._any_ticked(timer.stops_on)

    def marks_by(self, timer: Timer, age_s: float) -> int:
        """How many times it has fallen due, if nothing stopped it."""
        at_least = int(self._any_ticked(timer.due_on))
        started_age_s = self.started_age_s(timer)
        if started_age_s is None:
            return at_least
        marks = int((age_s - started_age_s + 1e-6) // timer.after_s)
        return max(at_least, min(marks, MAX_MARKS if timer.repeats else 1))

    def _any_ticked(self, part_ids: Sequence[str]) -> bool:
        shown = {key for key, _ in self.steps()} | {key for key, _ in self.branches()}
        return any(key in shown and key in self.ticks for key in map(self.key, part_ids))

    def _applies(self, branch_id: str | None) -> bool:
        if branch_id is None:
            return True
        branch = next(each for each in self.procedure.branches if each.id == branch_id)
        return self.key(branch_id) in self.ticks and self._applies(branch.when)

    def as_json(self, call: Finding, age_s: float | None) -> Json:
        """`age_s` is None once nothing is being timed."""
        procedure = self.procedure
        say = [
            {
                "text": fill(each.text, call),
                "cue": each.cue and fill(each.cue, call),
                "basis": basis(each),
            }
            for each in procedure.say
        ]
        do_not = [
            {"text": fill(each.text, call), "basis": basis(each)} for each in procedure.do_not
        ]
        return {
            "agency": procedure.agency,
            "document": procedure.document,
            "title": fill(procedure.title or "{codeword}", call),
            "summary": fill(procedure.summary.text, call) if procedure.summary else "",
            "summary_basis": procedure.summary and basis(procedure.summary),
            "say": [each["text"] for each in say],
            "say_lines": say,
            "do_not": [each["text"] for each in do_not],
            "do_not_lines": do_not,
            "steps": [self._step_json(key, step, call) for key, step in self.steps()],
            "next": self._next_step(),
            "questions": self._questions_json(call),
            "timers": [self._timer_json(key, timer, call, age_s) for key, timer in self.timers()],
            "reference": [
                {
                    "title": fill(part.title, call),
                    "lines": [fill(each, call) for each in part.lines],
                    "basis": basis(part),
                }
                for part in procedure.reference
            ],
            "watch_unit": procedure.watch_unit,
        }

    def _step_json(self, key: str, step: Step, call: Finding) -> Json:
        tick = self.ticks.get(key)
        return {
            "key": key,
            "text": fill(step.text, call),
            "basis": basis(step),
            "say": step.say and fill(step.say, call),
            "say_basis": step.say and _basis_of_wording(step),
            "asks_ago": step.asks_ago,  # the console asks "how many minutes ago?", for `ago_s`
            "done": tick is not None,
            "by": tick.by if tick else None,
            "time": iso_time(tick.at_s) if tick else None,
        }

    def _questions_json(self, call: Finding) -> list[Json]:
        questions: dict[str, dict[str, Branch]] = {}
        for key, branch in self.branches():
            questions.setdefault(branch.question, {})[key] = branch
        return [
            {
                "question": fill(question, call),
                "basis": basis(next(iter(answers.values()))),
                "after_step": next(reversed(self._steps_before(question)), None),
                "answers": [
                    {"key": key, "answer": fill(each.answer, call), "chosen": key in self.ticks}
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

    def _next_step(self) -> str | None:
        """The first that is not done. One that an answer has overtaken comes last."""
        answered = {branch.question for key, branch in self.branches() if key in self.ticks}
        asked_after = {key for question in answered for key in self._steps_before(question)}

        def is_overtaken(key: str, step: Step) -> bool:
            waiting = [timer for _, timer in self.timers() if step.id in timer.stops_on]
            return all(map(self.is_stopped, waiting)) if waiting else key in asked_after

        to_do = [(key, step) for key, step in self.steps() if key not in self.ticks]
        return min(to_do, key=lambda each: is_overtaken(*each))[0] if to_do else None

    def _timer_json(self, key: str, timer: Timer, call: Finding, age_s: float | None) -> Json:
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
            "text": fill(timer.text, call, shown_mark * timer.after_s / 60),
            "basis": basis(timer),
            "state": state,
            "after_s": timer.after_s,
            "remaining_s": remaining_s,
            "repeats": timer.repeats,
            "marks": marks,
        }


def checklists(procedures: Sequence[Procedure], ticks: dict[str, Tick]) -> list[Checklist]:
    return [Checklist(number, each, ticks) for number, each in enumerate(procedures, start=1)]
