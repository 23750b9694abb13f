"""Audio with no header, whose rate and sample format a setting can only claim."""

from spotter.sources.raw.audio import RawAudio, report_problems

__all__ = ["RawAudio", "report_problems"]
