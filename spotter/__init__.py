"""A second pair of ears for covert duress codewords on fire and EMS radio."""

import os
from typing import TYPE_CHECKING, Any

from spotter.core.errors import SpotterError

if TYPE_CHECKING:
    from spotter.api import load_config, replay, try_text

# ONNX Runtime reports to its makers from the moment that it loads, unless this is already set.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__version__ = "1.0.0"
__all__ = ["SpotterError", "__version__", "load_config", "replay", "try_text"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `spotter --help` need not load them.
    if name not in __all__:
        raise AttributeError(f"module 'spotter' has no attribute {name!r}")
    from spotter import api

    return getattr(api, name)
