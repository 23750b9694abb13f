"""Made-up output of the second ear, whose right answer is plain."""

import numpy as np

from spotter.speech.phones.alphabet import SYMBOLS
from spotter.speech.phones.lexicon import pronunciations
from spotter.speech.phones.sounds import Sounds, packed


def sounds_of(frames):
    """One symbol for each frame, heard clearly."""
    log_probs = np.full((len(frames), len(SYMBOLS)), -8.0, np.float32)
    log_probs[range(len(frames)), [SYMBOLS.index(each) for each in frames]] = -0.01
    return Sounds(packed(log_probs))


def said(words):
    return "".join(pronunciations(word)[0] for word in words.split())


def heard(words):
    """At about the pace of speech."""
    return sounds_of("__" + "_|_".join("___".join(said(w)) for w in words.split()) + "_|__")
