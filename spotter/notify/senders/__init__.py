"""One file for each kind of destination.

To add the kind "pager", write `PagerSender` in `pager.py` and add "pager" to `kind` in
`settings/notify.py`. It needs only a `send` method: `webhook.py` is a short example.
"""

from pkgutil import resolve_name

from spotter.notify.senders.base import Sender
from spotter.settings.notify import NotifySettings


def make_sender(settings: NotifySettings) -> Sender:
    """Loads only the library that it needs. Raises UsageError, as "key: cause"."""
    kind = settings.kind
    sender: Sender = resolve_name(f"{__name__}.{kind}:{kind.capitalize()}Sender")(settings)
    return sender
