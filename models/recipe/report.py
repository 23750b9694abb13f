"""The figures of docs/accuracy.md, from cases that have been played."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

from rapidfuzz.distance import Levenshtein

from models.recipe.cases import Case, Played
from models.recipe.stand_ins import shape_of
from spotter.audio.decode import duration_s
from spotter.core.messages import Finding
from spotter.recognition.transcripts import GAP_MARK
from spotter.spotting.decision import sensitivity_needed
from spotter.text.units import same_crew
from spotter.text.words import split_words


def _share(count: int, total: int) -> str:
    return f"{count} of {total} ({count / max(total, 1):.1%})"


def _raised(played: Played, *tiers: str) -> dict[str, Finding]:
    return {each.codeword: each for each in played.findings if each.tier in tiers}


def _recall(played: Sequence[Played], group: Callable[[Case, str], str], *tiers: str) -> str:
    caught = defaultdict(list)
    for each in played:
        for codeword in each.case.said:
            caught[group(each.case, codeword)].append(codeword in _raised(each, *tiers))
    return "; ".join(f"{name} {_share(sum(c), len(c))}" for name, c in sorted(caught.items()))


def _overall(played: Sequence[Played]) -> Iterator[str]:
    phrases = {codeword for each in played for codeword in each.case.said}
    right = [name in each.case.said for each in played for name in _raised(each, "alert")]
    yield f"{len(played)} clips, {len(phrases)} codewords"
    yield _recall(played, lambda case, _: "Caught:", "alert")
    yield _recall(played, lambda case, _: "Alert or review:", "alert", "review")
    yield f"Alerts that are right: {_share(sum(right), len(right))}"


def on_stand_ins(played: Sequence[Played]) -> Iterator[str]:
    yield from _overall(played)
    heard = [
        any(f.codeword == phrase and sensitivity_needed(f.score) <= 0.5 for f in each.findings)
        for each in played
        for phrase in each.case.said
    ]
    yield f"Heard, even if held back as routine talk: {_share(sum(heard), len(heard))}"
    yield _recall(played, lambda _, phrase: shape_of(phrase), "alert")
    best = [
        max((dict(hearing.best_scores).get(phrase, 0) for hearing in each.hearings), default=0)
        for each in played
        for phrase in each.case.said
    ]
    shares = (sum(sensitivity_needed(s) <= at / 4 for s in best) / len(best) for at in range(5))
    yield f"Heard at each quarter of the sensitivity: {', '.join(f'{e:.2f}' for e in shares)}"


def on_transcripts(played: Sequence[Played]) -> Iterator[str]:
    """Each digit counts as a word, as it does on the air."""

    def words(text: str) -> list[str]:
        return [p for w in split_words(text) for p in (w.text if w.is_number else [w.text])]

    texts = [" ".join(hearing.text for hearing in each.hearings) for each in played]
    pairs = [(words(p.case.labels["text"]), words(t)) for p, t in zip(played, texts, strict=True)]
    short = [t for t, (said, got) in zip(texts, pairs, strict=True) if len(got) < 0.6 * len(said)]
    errors = sum(Levenshtein.distance(*pair) for pair in pairs)
    yield f"Transcripts with under 60% of the words: {_share(len(short), len(played))}"
    yield f"Those of them with no gap marked: {sum(GAP_MARK not in text for text in short)}"
    yield f"Word error: {_share(errors, sum(len(said) for said, _ in pairs))}"


def on_calls(played: Sequence[Played]) -> Iterator[str]:
    yield from _overall(played)
    yield _recall(played, lambda _, codeword: codeword, "alert")
    for column in ("condition", "voice", "manner"):
        yield _recall(played, lambda case, _, column=column: case.labels[column], "alert")
    routine = [bool(_raised(each, "alert")) for each in played if not each.case.said]
    yield f"Sound-alikes that alert: {_share(sum(routine), len(routine))}"
    yield on_units(played)


def on_units(played: Sequence[Played]) -> str:
    counts: Counter[str] = Counter()
    for each in played:
        alerts = [f for name, f in _raised(each, "alert").items() if name in each.case.said]
        if alerts and (unit := each.case.labels["unit"]):
            is_right = same_crew(alerts[0].unit, unit)
            counts["right" if is_right else "wrong" if alerts[0].unit else "unknown"] += 1
    return "Unit " + "; ".join(
        f"{k} {_share(n, counts.total())}" for k, n in sorted(counts.items())
    )


def on_feed(played: Sequence[Played]) -> Iterator[str]:
    hours = sum(duration_s(each.case.path) or 0 for each in played) / 3600
    tiers = Counter(finding.tier for each in played for finding in each.findings)
    yield f"{hours:.2f} hours: {tiers['alert']} alerts, {tiers['review']} review items"
    for each in played:
        for alert in (finding for finding in each.findings if finding.tier == "alert"):
            place = f"{each.case.path.name} at {alert.start_s:.0f} s"
            yield f"  {alert.codeword} {alert.score:.2f}, {place}: {alert.heard}"
