"""Samples of what spotter uses, and whether they stay level."""

import statistics
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from spotter.selfcheck.results import Result, judged


@dataclass(frozen=True, slots=True)
class Gauge:
    name: str
    unit: str
    # It may grow by this factor, and then by this much.
    factor: float
    slack: float
    digits: int = 0


GAUGES = (
    Gauge("memory", " MB", 1.05, 5),
    Gauge("threads", "", 1, 2),
    Gauge("open files", "", 1, 4),
    Gauge("disk", " MB", 1.1, 1, digits=1),
    Gauge("time to alert", " s", 1.25, 0.25, digits=2),
)
_JOURNAL_BYTES = 4_200_000  # each of SQLite's grows to this, however slowly, before it is reused
Sample = tuple[float, ...]  # in the order of GAUGES


def take_sample(data_dir: Path, time_to_alert_s: float) -> Sample:
    """Of this process and its workers together."""
    family = [psutil.Process(), *psutil.Process().children()]
    disk_bytes = 0
    for path in data_dir.rglob("*"):
        with suppress(FileNotFoundError):
            disk_bytes += max(path.stat().st_size, _JOURNAL_BYTES * path.name.endswith("-wal"))
    return (
        sum(each.memory_info().rss for each in family) / 1e6,
        sum(each.num_threads() for each in family),
        sum(each.num_fds() if psutil.POSIX else each.num_handles() for each in family),
        disk_bytes / 1e6,
        time_to_alert_s,
    )


def describe(samples: Sequence[Sample]) -> str:
    medians = map(statistics.median, zip(*samples, strict=True))
    pairs = zip(GAUGES, medians, strict=True)
    return ", ".join(f"{gauge.name} {value:.{gauge.digits}f}{gauge.unit}" for gauge, value in pairs)


def judge_flatness(samples: Sequence[Sample]) -> Iterator[Result]:
    """The last quarter's median against the second's. In the first, buffers are still filling."""
    quarter = len(samples) // 4
    for gauge, series in zip(GAUGES, zip(*samples, strict=True), strict=True):
        early = statistics.median(series[quarter : 2 * quarter])
        late = statistics.median(series[-quarter:])
        allowed = early * gauge.factor + gauge.slack
        shown = [f"{value:.{gauge.digits}f}{gauge.unit}" for value in (early, late, allowed)]
        detail = "second quarter {}, last quarter {}; at most {}".format(*shown)
        yield judged(f"{gauge.name} flat", late <= allowed, detail)
