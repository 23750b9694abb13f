"""Where bundled data and the user's own files live, in a checkout and in an installed wheel."""

import os
from pathlib import Path

import platformdirs

_PACKAGE_DIR = Path(__file__).resolve().parents[1]
_IN_CHECKOUT = not (_PACKAGE_DIR / "bundled").is_dir()
_BUNDLE_DIR = _PACKAGE_DIR.parent if _IN_CHECKOUT else _PACKAGE_DIR / "bundled"

CONFIG_DIR = _BUNDLE_DIR / "config"
DEMO_DIR = _BUNDLE_DIR / "audio_fixtures" / "demo"
SELF_TEST_CLIP = _BUNDLE_DIR / "audio_fixtures" / "utah.wav"
REFERENCE_CLIP = _BUNDLE_DIR / "audio_fixtures" / "reference.wav"


def models_dir() -> Path:
    if chosen := os.environ.get("SPOTTER_MODELS"):
        return Path(chosen)
    if _IN_CHECKOUT:
        return _BUNDLE_DIR / "models"
    return platformdirs.user_cache_path("spotter") / "models"


def default_data_dir() -> Path:
    return platformdirs.user_data_path("spotter")
