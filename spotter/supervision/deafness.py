"""Which faults mean that a call could go unheard."""

from collections.abc import Collection

# Faults of these parts deafen every source.
_SHARED_PARTS = frozenset({"recogniser", "pipeline", "self-test", "supervisor"})
# With these, audio is still checked. Any other fault of a source or shared part counts as deaf.
_STILL_HEARING = frozenset(
    {
        "open-squelch",
        "clipping",
        "low-level",
        "no-speech",
        "packet-loss",
        "passed-over",
        "backlog",
        "ledger",
    }
)
# A stranger can cause these, and must not be able to stop the heartbeat or write the record.
_FROM_ANYONE = frozenset({"wrong-key", "unlisted-sender"})


def is_deaf(source: str, cause: str, audio_sources: Collection[str]) -> bool:
    on_audio_path = source in _SHARED_PARTS or source in audio_sources
    return on_audio_path and cause not in _STILL_HEARING | _FROM_ANYONE


def deafened_source(source: str) -> str | None:
    """The source that a deaf-making fault affects; None for all of them."""
    return None if source in _SHARED_PARTS else source
